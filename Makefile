PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PARALLEL := -n 2 --dist loadfile --no-loadscope-reorder
PYTEST := $(BIN)/pytest $(PARALLEL)
# pip would spend half its time making bytecode, on one core and of the libraries' own tests too.
INSTALL := $(BIN)/pip install --quiet --no-compile --editable
BYTECODE := $(BIN)/python -m compileall -qq -j0 -x /tests/ $(VENV)/lib spacetime_sir || true

# The folder with data/ and reference/. Without it, tests on real data skip and the studies download their counts.
SPACETIME_SIR_SHARED ?= $(abspath ../shared)
export SPACETIME_SIR_SHARED
STUDIES := ladder maps forecasts seasons smoothing waves changepoints statespace melding ohio lyme

.PHONY: demo check test test-all test-lowest lint analyses

demo: $(VENV)/installed
	$(BIN)/spacetime-sir demo --out results

check: lint
	$(PYTEST) -m 'not slow and not thorough'

test: $(VENV)/installed-dev
	$(PYTEST)

test-all: $(VENV)/installed-dev
	$(PYTEST) -m ''

# In an environment of its own, with the oldest version that pyproject.toml allows of each dependency.
test-lowest: $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct --editable '.[dev]'
	$(VENV)/lowest/bin/pytest $(PARALLEL)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

analyses: $(VENV)/installed
	for study in $(STUDIES); do $(BIN)/python analyses/$$study.py $(DATA) || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	$(BYTECODE)
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev]'
	$(BYTECODE)
	touch $@ $(VENV)/installed
