PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
QUICK := tests/relay/core tests/protocols tests/settings tests/test_docs.py
# The tests start the commands hundreds of times, and each start would compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test test-long lint check-install sequences mutants bench-year promises

demo: .venv/installed
	$(BIN)/linesel demo

quick: .venv/installed-dev
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile $(QUICK)

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m 'not long'

test-long: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install:
	PYTHON=$(PYTHON) .ci/check-install

sequences: .venv/installed
	$(BIN)/linesel-sim sequences --cases 10000

mutants: .venv/installed-dev
	$(BIN)/python .ci/mutants.py

promises: .venv/installed
	$(BIN)/python ../shared/released/check

bench-year: .venv/installed-dev
	$(BIN)/python -m tests.relay.offline.year_bench

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "linesel needs Python 3.11 or later: set PYTHON=...")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/installed
