PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes. These settings spare them compiling the source, collecting garbage and fetching fresh pages.
PYTEST := PYTHONDONTWRITEBYTECODE= PYTHONPATH=$(CURDIR)/tests/startup MALLOC_TOP_PAD_=67108864 MALLOC_MMAP_THRESHOLD_=33554432 $(BIN)/pytest

.PHONY: sweep test test-slow docs site accuracy accuracy-quick lint install

sweep: .venv/installed
	$(BIN)/distoi submit sweeps/eta_carinae.toml

test: .venv/installed-dev
	$(PYTEST) -n 2 --dist worksteal -m "not (slow or docs or accuracy)"

test-slow: .venv/other-python
	$(PYTEST) -n 3 --dist worksteal -m slow

docs: site
	$(PYTEST) -n 2 --dist loadfile -m docs tests/docs

site: .venv/installed-dev
	$(BIN)/python docs/generate.py --check
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --builder html docs docs/_build

accuracy: .venv/installed-dev
	$(BIN)/python benchmarks/accuracy.py
	$(PYTEST) -n 2 --dist worksteal tests/manual/known_faults.py
	$(PYTEST) -n 2 --dist worksteal -m accuracy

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
