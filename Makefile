# Every command makes and uses its own virtual environment. docs/installing.md lists them.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip --quiet
export PATH := $(BIN):$(PATH)

C_FILES := $(wildcard src_c/*/*.[ch] src_c/tests/*.cpp examples/c/*.[ch])
CYTHON_FILES := $(wildcard psc_fast/*.pyx psc_fast/*.pxi psc_fast/*.pxd)
EXTENSION_FILES := setup.py $(CYTHON_FILES) $(filter-out src_c/tests/%,$(wildcard src_c/*/*.[ch]))
TYPED_SOURCE := psc_fast benchmarks $(wildcard examples/*.py)

.PHONY: demo test lint format bench run-bench clean
.NOTPARALLEL:

demo: $(VENV)/has-package
	$(BIN)/psc-fast demo

test: $(VENV)/has-package $(VENV)/has-extra-test
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/has-extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(TYPED_SOURCE)
	$(BIN)/cython-lint $(CYTHON_FILES) $(wildcard tests/*/*.pyx)
	@echo clang-format --dry-run --Werror; $(BIN)/clang-format --dry-run --Werror $(C_FILES)

format: $(VENV)/has-extra-lint
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(C_FILES)

# The peers hold other packages back, so they get an environment of their own.
bench:
	$(MAKE) run-bench VENV=$(VENV)-bench

run-bench: $(VENV)/has-package $(VENV)/has-extra-bench
	$(BIN)/python -m pytest benchmarks -rs $(ARGS)
	$(BIN)/python -m benchmarks.report

clean:
	rm -rf $(VENV) $(VENV)-bench build dist *.egg-info psc_fast/*.so

$(VENV)/has-pip:
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --upgrade pip
	@touch $@

$(VENV)/has-package: pyproject.toml $(EXTENSION_FILES) | $(VENV)/has-pip
	$(PIP) install --editable .
	@touch $@

$(VENV)/has-extra-%: pyproject.toml | $(VENV)/has-pip
	$(PIP) install --only-deps ".[$*]"
	@touch $@
