PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := build/lowest

.PHONY: demo test quick long slow contract lint docs lowest bench gpu

demo: $(VENV)/.installed
	$(BIN)/cfjax demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

# The promises, the readers, the Kalman filter's contract, and the compile cache.
quick: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 tests/promises/test_surface.py tests/promises/test_subjects.py \
		tests/io/test_cases.py tests/io/test_tables.py tests/io/test_time.py \
		tests/core/test_programs.py tests/cli/test_runtime.py tests/filters/test_contract.py \
		-k "not test_contract.py or kalman-discrete"

long: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m "long and not slow"

slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

# The filters' contract with no XLA flag and full optimisation, which compiles more slowly.
contract: $(VENV)/.installed-dev
	env -u XLA_FLAGS CFJAX_TEST_AS_USERS_RUN=1 \
		$(BIN)/pytest -n 2 --dist loadgroup tests/filters/test_contract.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/pyright
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	PATH=$(BIN):$$PATH mkdocs build --strict

# The demo on the lowest version that pyproject.toml allows of each dependency.
lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --python $(LOWEST) --resolution lowest-direct --editable .
	$(LOWEST)/bin/cfjax --help
	CFJAX_CACHE_DIR=$(LOWEST)/cache $(LOWEST)/bin/cfjax demo --out $(LOWEST)/demo

# smcx runs on the newest JAX, but its pin would make pip install an older one.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m pip install --quiet --no-deps smcx
	$(BIN)/pytest benchmarks --quiet
	$(BIN)/python -m benchmarks.accuracy

# It installs nothing, so it needs no network.
gpu:
	$(or $(wildcard $(BIN)/python),$(PYTHON)) -m benchmarks.accelerator

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
