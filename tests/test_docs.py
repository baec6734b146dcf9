"""Every code block of the README and the docs runs, in order, in a copy of the checkout's data.

A block that opens with ``# NAME.toml`` or ``# NAME.csv`` is written to that file. Shell lines other
than ``fracinfer`` set up the project, and CI runs those itself. DOCS_PYTHON names another Python,
such as one with the built wheel.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

import fracinfer as fi
from tests.studies import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PRELUDE = """
import pathlib as _pathlib
def _command(words):
    from fracinfer.cli import main
    try:
        main(words)
    except SystemExit as stop:
        assert not stop.code, (words, stop.code)
"""


def as_python(language, text):
    assert language in ("python", "toml", "sh", "text")
    if language == "toml":
        tomllib.loads(text)
    if named := re.match(r"# (\S+\.(?:toml|csv))\n", text):
        return f"_pathlib.Path({named[1]!r}).write_text({text!r})"
    if language == "sh":
        lines = [
            shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines()
        ]
        assert all(
            line[0] in ("fracinfer", "make", "pip", "python3", ".") for line in lines if line
        )
        return "\n".join(f"_command({line[1:]!r})" for line in lines if line[:1] == ["fracinfer"])
    return text if language == "python" else ""


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_runs(page, tmp_path):
    for folder in ("data", "case_studies"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    program = "\n".join(
        [PRELUDE, *(as_python(*block) for block in BLOCK.findall(page.read_text()))]
    )
    command = [os.environ.get("DOCS_PYTHON", sys.executable), "-c", program]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("case_studies/*/README.md"), ROOT / "data/README.md"]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], (
                    anchor
                )


def test_the_api_page_lists_exactly_the_public_names():
    table = (ROOT / "docs/api.md").read_text().split("## Commands")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(cells))) == set(fi.__all__) - {"__version__"}
    assert all(getattr(fi, name).__doc__ for name in fi.__all__)


def test_the_citation_has_this_version():
    assert f"\nversion: {fi.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_readmes_speeds_are_those_of_the_benchmarks():
    readme, measured = (
        (ROOT / name).read_text("utf-8") for name in ("README.md", "docs/benchmarks.md")
    )
    speeds = re.findall(r"(?m)^\| .* \| ([\d,.]+) \|$", readme)
    assert len(speeds) == 5 and all(
        re.search(rf"\| {speed}( \||, \*)", measured) for speed in speeds
    )
