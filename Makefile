PYTHON ?= python3
BIN := .venv/bin

.PHONY: sweep test test-slow accuracy accuracy-quick lint install

sweep: .venv/installed
	$(BIN)/distoi submit sweeps/eta_carinae.toml

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: .venv/other-python
	$(BIN)/pytest -n 3 --dist worksteal -m slow

accuracy: .venv/installed-dev
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/pytest -n 2 --dist worksteal tests/manual/known_faults.py

accuracy-quick: .venv/installed
	$(BIN)/python benchmarks/accuracy.py --quick

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/installed

.venv/other-python: .venv/installed-dev tests/other-python.sh
	tests/other-python.sh
	touch $@

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
