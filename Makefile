# Each target makes the environment that it needs. For another Python: make test PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv-$(shell $(PYTHON) -c "import sys; print('%d.%d' % sys.version_info[:2])")
BIN = $(VENV)/bin

.PHONY: demo docs figures test test-long test-slow test-checked test-threads test-lowest fuzz platforms lint wheel-test evidence evidence-stress evidence-rivals evidence-forecasts evidence-planning evidence-theory bench

# A stamp for each set of dependencies: base, or an extra of pyproject.toml.
$(VENV)/.%: pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'fracinfer needs Python 3.11 or later: make PYTHON=python3.12')"
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	touch $@

demo: $(VENV)/.base
	$(BIN)/fracinfer fit case_studies/lynx_hare/study.toml --against-classical --out results/lynx_hare --force

# The manual, in site/index.html. A broken link is an error.
docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

figures: $(VENV)/.base
	$(BIN)/python docs/tools/figures.py

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n logical --maxprocesses 4 --dist worksteal

test-long: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n logical --maxprocesses 4 --dist worksteal -m "long and not slow" $(OPTIONS)

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -q -m slow

# The kernels with every index checked: see docs/development.md.
test-checked: $(VENV)/.dev
	FRACINFER_CHECKED=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n logical --maxprocesses 4 --dist worksteal \
	  tests/solver tests/inference/logp --ignore tests/solver/test_kernel_cache.py

test-threads: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 -m "not slow" tests/test_threads.py

# With the lowest declared version of every dependency, in an environment of its own. The extra
# `dev` cannot be there: its peers need newer versions.
LOWEST_TESTS ?= tests/data tests/report/test_dynamics_plots.py tests/study/results/test_storage.py \
  tests/cli/test_studies.py::test_from_init_to_forecast \
  tests/cli/test_studies.py::test_help_and_refusals_load_nothing_heavy \
  "tests/inference/op/test_trajectory.py::test_each_sampler_finds_the_exact_posterior[nutpie]" \
  tests/test_machines.py::test_dask_says_that_it_has_no_workers_and_gets_past_a_fatal_replicate
test-lowest:
	test -x .venv-lowest/bin/python || $(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --editable ".[dask,test]" --constraint .venv-lowest/lowest.txt
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/python -m pytest -q -n logical --maxprocesses 4 --dist worksteal $(LOWEST_TESTS)

fuzz: $(VENV)/.test
	FUZZ_INPUTS=100000 $(BIN)/python -m pytest -q -n logical --maxprocesses 3 tests/test_fuzz.py

# Whether every dependency has a wheel. Nothing is installed or run for these platforms.
PLATFORMS = x86_64-pc-windows-msvc aarch64-apple-darwin x86_64-apple-darwin aarch64-manylinux_2_28
platforms:
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv
	set -e; for platform in $(PLATFORMS); do for python in 3.11 3.12 3.13; do \
	  $(BIN)/uv pip compile pyproject.toml --quiet --only-binary :all: \
	    --python-platform $$platform --python-version $$python > /dev/null; \
	  echo "$$platform, Python $$python: resolved"; \
	done; done

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-test: $(VENV)/.dev
	bash .ci/installed $(abspath $(BIN))/python

evidence: $(VENV)/.base
	$(BIN)/python evidence/run.py

evidence-stress: $(VENV)/.base
	OPENBLAS_NUM_THREADS=1 $(BIN)/python evidence/stress.py

evidence-rivals: $(VENV)/.base
	OPENBLAS_NUM_THREADS=1 $(BIN)/python evidence/rivals.py

evidence-forecasts: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python evidence/forecasts.py

evidence-planning: $(VENV)/.base
	OPENBLAS_NUM_THREADS=1 $(BIN)/python evidence/planning.py

evidence-theory: $(VENV)/.base
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m evidence.theory

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(PARTS)
