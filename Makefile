PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint bench paper docs

demo: $(VENV)/.pandas
	$(BIN)/python examples/demo.py

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n auto -m "not slow"

test-all: $(VENV)/.with-test
	$(BIN)/python -m pytest -n auto

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.pandas
	$(BIN)/python -m benchmarks

paper: $(VENV)/.pandas
	$(BIN)/python -m examples.paper

docs: $(VENV)/.with-docs
	$(BIN)/mkdocs build --strict

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.pandas: $(VENV)/.base
	$(BIN)/python -m pip install --quiet pandas
	touch $@

$(VENV)/.with-%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
