PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
UV := $(BIN)/python -m uv
# Trust the certificates that pip trusts, which matters behind a company's proxy.
export UV_SYSTEM_CERTS ?= 1

.PHONY: book test test-quick test-install test-floors lint bench explore pins

book: .venv/installed
	$(BIN)/python -m dirrep reproduce

test: .venv/installed
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# For work in progress: all but the tests that tests/conftest.py calls slow.
test-quick: .venv/installed
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m 'not slow and not registry'

test-install: .venv/installed
	$(BIN)/python -m pytest --numprocesses 2 -m registry tests/test_package.py

# The tests on the oldest versions that pyproject.toml allows. T=tests/stats runs only those.
FLOORS := _build/floors
test-floors: .venv/installed
	$(UV) venv --quiet --clear --python $(PYTHON) $(FLOORS)
	$(UV) pip compile pyproject.toml --extra lab --extra dask --extra pandas --python $(FLOORS) \
		--resolution lowest-direct --quiet --output-file $(FLOORS)/versions.txt
	$(UV) pip install --quiet --compile-bytecode --python $(FLOORS) \
		--constraint $(FLOORS)/versions.txt --editable '.[dev]'
	$(FLOORS)/$(notdir $(BIN))/python -m pytest $(T)

lint: .venv/installed
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

bench: .venv/installed
	$(BIN)/python -m benchmarks

explore: .venv/installed
	$(BIN)/python -m dirrep explore

pins: .venv/installed
	$(UV) pip compile pyproject.toml --extra dev --universal --python-version 3.11 --upgrade \
		--no-header --no-annotate --quiet --output-file constraints.txt

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dirrep needs Python 3.11 or later; try make PYTHON=python3.11")'
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(UV) pip install --quiet --compile-bytecode --python .venv --constraint constraints.txt --editable '.[dev]'
	touch $@
