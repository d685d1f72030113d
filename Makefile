PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint judge plans api bench

demo: .venv/.installed
	$(BIN)/fastroute demo --steady --wardrop --out demo.h5 --overwrite
	$(BIN)/fastroute report demo.h5 --title "A generated city"

test: .venv/.installed-dev
	$(BIN)/python -m pytest

quick: .venv/.installed-dev
	$(BIN)/python -m pytest -m "not slow"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Kernels check no index, so a share of the random games runs with Numba's checks on.
judge: .venv/.installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m tests.judge --first 100000 --games 400
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q tests/queues -m 'not slow'

plans: .venv/.installed-dev
	$(BIN)/python -m tests.native.plans

api: .venv/.installed-dev
	$(BIN)/python -m docs.make_api

bench: .venv/.installed-dev
	$(BIN)/python -m bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
