PYTHON ?= python3
BIN := .venv/bin
# A worker a core, so none needs idle threads for linear algebra.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal

.PHONY: demo test quick bytecode lint judge plans api bench

demo: .venv/.installed
	$(BIN)/fastroute demo --steady --out demo.h5 --overwrite
	$(BIN)/fastroute report demo.h5 --title "A generated city"

test: bytecode
	$(PYTEST)

quick: bytecode
	$(PYTEST) -m "not slow"

# Hundreds of tests start a Python of their own, which may not be allowed to cache its bytecode.
bytecode: .venv/.installed-dev
	$(BIN)/python -m compileall -q fastroute bench

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Kernels check no index, so a share of the random games runs with Numba's checks on.
judge: bytecode
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m tests.judge --first 100000 --games 400 --jobs 2
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m tests.judge --first 100000 --games 200 --queues --jobs 2
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m tests.judge --first 100000 --games 60 --queues --with operators --jobs 2
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m tests.judge --first 100000 --games 40 --with textbook --gap 1e-3 --jobs 2
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -q tests/queues -m 'not slow'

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
