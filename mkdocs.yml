site_name: fracinfer
site_description: Bayesian fitting of fractional-order differential equations
strict: true
use_directory_urls: false  # so that the pages open from a folder, without a server
hooks: [docs/tools/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [docs/tools/site.css]
watch: [README.md, case_studies, fracinfer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# Paths start at the repository's root: see docs/tools/hooks.py.
nav:
  - Home: README.md
  - Learn:
      - docs/first-lesson.md
      - docs/choosing-noise.md
      - docs/glossary.md
  - Write a model:
      - docs/your-own-model.md
      - docs/catalogue.md
      - Doses: docs/doses.md
      - docs/delays.md
      - docs/functions.md
      - docs/recipes.md
      - docs/methods.md
  - Fit it:
      - docs/data.md
      - docs/study-file.md
      - docs/noise.md
      - docs/rivals.md
      - docs/results.md
      - docs/decisions.md
      - docs/planning.md
      - docs/stability.md
      - docs/theory.md
      - Trying a design: docs/recovery.md
      - docs/pymc.md
  - Look up:
      - docs/troubleshooting.md
      - docs/api.md
      - docs/upgrading.md
      - docs/evidence.md
      - docs/benchmarks.md
      - docs/development.md
  - Case studies:
      - Lynx and hare: case_studies/lynx_hare/README.md
      - Influenza: case_studies/influenza/README.md
      - COVID-19 in Germany: case_studies/covid_germany/README.md
      - A chemostat: case_studies/chemostat/README.md
      - Diazepam: case_studies/diazepam/README.md
      - Repeated dosing: case_studies/repeated_dosing/README.md
      - case_studies/lag_or_memory/README.md
      - Published models:
          - case_studies/reserve_fishery/README.md
          - case_studies/infected_prey/README.md
          - case_studies/fear_food_web/README.md
          - case_studies/salton_sea/README.md
          - case_studies/prey_refuge/README.md
      - Sources of the data: data/README.md

# A further case study needs only a link from some page.
not_in_nav: |
  case_studies/
