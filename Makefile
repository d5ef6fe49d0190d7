# Each target makes .venv if it is missing, with python3, venv and pip alone.
PYTHON ?= python3
BIN := .venv/bin
PLUGINS := $(patsubst %/pyproject.toml,%,$(wildcard plugins/*/pyproject.toml))
EXAMPLES := $(dir $(wildcard examples/*/pyproject.toml))
PROJECTS := pyproject.toml $(PLUGINS:%=%/pyproject.toml)
# pip compiles no bytecode for an editable install, and without it every command starts twice as slowly.
COMPILE := $(BIN)/python -m compileall -q modem_core $(wildcard plugins/*/modem_*)

.PHONY: setup demo test lint reference

setup: .venv/user-installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/user-installed: $(PROJECTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[field]" $(PLUGINS:%=-e %)
	$(COMPILE)
	touch $@

.venv/developer-installed: $(PROJECTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[field,mpi,dev]" $(PLUGINS:%=-e %) $(EXAMPLES:%=-e %)
	$(COMPILE)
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
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# Rewrites docs/reference.md.
reference: .venv/developer-installed
	$(BIN)/python docs/make_reference.py
