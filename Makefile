PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
LOWEST_VENV ?= .venv-lowest
TEST_TOOLS := build hatchling joblib playwright pytest pytest-xdist xlwt

.PHONY: install hooks demo test test-slow test-all install-lowest test-lowest lint docs site constraints

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "creditlake needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e '.[dev]'
	touch $@

hooks: $(READY)
	$(BIN)/pre-commit install

demo: $(READY)
	$(BIN)/creditlake demo

test: $(READY)
	$(BIN)/pytest -n 2 $(PYTEST_ARGS)

test-slow: $(READY)
	$(BIN)/pytest -n 2 --slow -m slow $(PYTEST_ARGS)

test-all: test test-slow

# The oldest Python and the oldest direct dependencies that pyproject.toml allows, with current test tools.
install-lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST_VENV)
	$(BIN)/uv pip install --python $(LOWEST_VENV) --compile-bytecode --resolution lowest-direct -e '.[dask]'
	$(BIN)/uv pip install --quiet --python $(LOWEST_VENV) --compile-bytecode $(TEST_TOOLS)

# An empty PYTHONTZPATH makes Python read time zones from the tzdata package rather than from the system.
test-lowest: install-lowest
	PYTHONTZPATH= $(LOWEST_VENV)/bin/pytest $(PYTEST_ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -c 'from creditlake.data_lake.catalogue.dictionary import markdown; print(markdown(), end="")' > docs/tables.md

site: $(READY)
	$(BIN)/mkdocs build --strict

constraints: $(READY)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra dev pyproject.toml -o constraints.txt
