# Each target makes .venv if it is missing, with python3, venv and pip alone.
PYTHON ?= python3
BIN := .venv/bin
PLUGINS := $(wildcard plugins/*)
EXAMPLES := $(dir $(wildcard examples/*/pyproject.toml))
PROJECTS := pyproject.toml $(PLUGINS:%=%/pyproject.toml)

.PHONY: setup demo test lint reference

setup: .venv/user-installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/user-installed: $(PROJECTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[field]" $(PLUGINS:%=-e %)
	touch $@

.venv/developer-installed: $(PROJECTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[field,mpi,dev]" $(PLUGINS:%=-e %) $(EXAMPLES:%=-e %)
	touch $@ .venv/user-installed

demo: setup
	test -f demo/run.toml || $(BIN)/modem example mt3d-blocks demo
	$(BIN)/modem invert demo/run.toml --overwrite
	$(BIN)/modem plot demo/run.toml --only comparison

lint: .venv/developer-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4

# Rewrites docs/reference.md from the installed components.
reference: setup
	$(BIN)/python docs/make_reference.py
