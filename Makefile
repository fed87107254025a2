# Each target sets up whatever it needs in .venv. It takes only Python 3.11 or later, and make.
PYTHON ?= python3
BIN := .venv/bin
NEWEST := .venv/newest
PLUGINS := $(wildcard plugins/*/pyproject.toml)

.PHONY: demo test test-newest lint clean

demo: .venv/installed
	$(BIN)/dslprice examples/shout.opt --engines all

test: .venv/installed-for-tests
	$(BIN)/pytest -q -n auto --maxprocesses 4

# Made afresh each time, so that it has what a new user would get today.
test-newest:
	"$$($(PYTHON) .ci/newest-python)" -m venv --clear $(NEWEST)
	$(NEWEST)/bin/pip install --quiet . pytest
	$(NEWEST)/bin/pytest tests/test_every_engine.py

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dslprice needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-for-tests: .venv/installed $(PLUGINS)
	$(BIN)/pip install --quiet --editable '.[dev]' $(addprefix --editable ./,$(dir $(PLUGINS)))
	touch $@

clean:
	rm -rf .venv
