PYTHON ?= python3
BIN := .venv/bin
OLDEST ?= .venv-oldest
NEWEST ?= .venv-newest
TESTS ?= -n 2 --dist worksteal
# Two workers, each with BLAS's own threads, would fight over the cores.
ONE_THREAD := OPENBLAS_NUM_THREADS=1

.PHONY: demo test test-oldest test-newest lint bench

demo: .venv/has-plot
	$(BIN)/python -m pydelay demo --plot out/shower.png

test: .venv/has-dev
	$(ONE_THREAD) $(BIN)/python -m pytest -q $(TESTS)

# Every "name>=version" of setup.cfg is installed at exactly that version. PYTHON must be 3.11.
test-oldest: | $(OLDEST)/bin/python
	sed -n 's/^ *\([A-Za-z0-9_-]*\)>=/\1==/p' setup.cfg > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/pins.txt --editable ".[dev]"
	$(ONE_THREAD) $(OLDEST)/bin/python -m pytest -q $(TESTS)

test-newest: | $(NEWEST)/bin/python
	$(NEWEST)/bin/python -m pip install --quiet --upgrade --upgrade-strategy eager --editable ".[dev]"
	$(ONE_THREAD) $(NEWEST)/bin/python -m pytest -q $(TESTS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

%/bin/python:
	$(PYTHON) -m venv $*

.PRECIOUS: .venv/has-% %/bin/python
.venv/has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
