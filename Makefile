PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest

.PHONY: demo test slow contract lint docs lowest bench

demo: .venv/.installed
	$(BIN)/cfjax demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

slow: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

# The filters' contract with no XLA flag and full optimisation, which compiles more slowly.
contract: .venv/.installed-dev
	CFJAX_TEST_AS_USERS_RUN=1 $(BIN)/pytest -n 2 --dist loadgroup tests/filters/test_contract.py

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/pyright
	$(BIN)/lint-imports

docs: .venv/.installed-docs
	PATH=$(BIN):$$PATH mkdocs build --strict

# The demo on the lowest version that pyproject.toml allows of each dependency.
lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --python $(LOWEST) --resolution lowest-direct --editable .
	$(LOWEST)/bin/cfjax --help
	CFJAX_CACHE_DIR=$(LOWEST)/cache $(LOWEST)/bin/cfjax demo --out $(LOWEST)/demo

bench: .venv/.installed-bench
	$(BIN)/pytest benchmarks --quiet
	$(BIN)/python -m benchmarks.accuracy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
