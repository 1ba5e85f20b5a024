# Every command makes and uses its own virtual environment. docs/installing.md lists them.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip --quiet
export PATH := $(BIN):$(PATH)
# Modules are compiled on first use, and the tests start Python hundreds of times.
unexport PYTHONDONTWRITEBYTECODE

C_FILES := $(wildcard src_c/*/*.[ch] src_c/*/*.cpp src_c/tests/*/*.[ch] examples/c/*.[ch] \
    tests/*/*.c tests/releases/*/*.c)
CYTHON_FILES := $(wildcard psc_fast/*.pyx psc_fast/*.pxi psc_fast/*.pxd)
EXTENSION_FILES := setup.py $(CYTHON_FILES) $(filter-out src_c/tests/%,$(wildcard src_c/*/*.[ch]))
TYPED_SOURCE := psc_fast benchmarks $(wildcard examples/*.py)

# $(call c_build,NAME,OPTIONS) builds libpsc and its tests in build/NAME, with warnings as errors.
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
c_build = cmake -S src_c -B build/$1 --log-level=WARNING -DCMAKE_RULE_MESSAGES=OFF \
    -DPSC_STRICT=ON $2 && cmake --build build/$1 --parallel $(JOBS) -- --no-print-directory
c_test = $(c_build) && ctest --test-dir build/$1 --parallel $(JOBS) --output-on-failure

.PHONY: demo test test-c lint format bench run-bench portability check-packages clean
.NOTPARALLEL:

demo: $(VENV)/has-package
	$(BIN)/psc-fast demo

# A file stays on one worker, so that what its tests share is built once. Workers share the cores,
# so neither OpenMP nor BLAS may spin.
test: $(VENV)/has-package $(VENV)/has-extra-test
	OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto \
	    --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

test-c: $(VENV)/has-cmake
	$(call c_test,release,-DBUILD_SHARED_LIBS=ON -DCMAKE_INSTALL_LIBDIR=lib)
	$(call c_test,sanitized,-DPSC_SANITIZE=ON -DCMAKE_BUILD_TYPE=None -DCMAKE_C_FLAGS="-Og -g1")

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

# Each names the Debian packages that it needs.
PLATFORMS := $(addprefix portability-,clang serial aarch64 windows)
.PHONY: $(PLATFORMS)
portability: $(PLATFORMS)
$(PLATFORMS): $(VENV)/has-extra-test

# clang libomp-dev
portability-clang:
	$(call c_test,clang,-DCMAKE_C_COMPILER=clang -DCMAKE_CXX_COMPILER=clang++ \
	    -DCMAKE_REQUIRE_FIND_PACKAGE_OpenMP=ON)

portability-serial:
	$(call c_test,serial,-DPSC_OPENMP=OFF)

# gcc-aarch64-linux-gnu g++-aarch64-linux-gnu qemu-user
portability-aarch64:
	$(call c_test,aarch64,--toolchain cmake/aarch64-linux.cmake)

# gcc-mingw-w64-x86-64-posix g++-mingw-w64-x86-64-posix wine wine64
# Wine gets a prefix of its own, made before the tests start side by side, without .NET or a browser.
dll_folder = $(dir $(shell x86_64-w64-mingw32-gcc-posix -print-file-name=$1))
portability-windows:
	mkdir -p build && export WINEPREFIX="$(abspath build/wine)" WINEDEBUG=-all \
	    WINEPATH="$(call dll_folder,libgomp-1.dll);$(call dll_folder,libwinpthread-1.dll)" \
	    WINEDLLOVERRIDES="mscoree,mshtml=" && wineboot && \
	$(call c_test,windows,--toolchain cmake/windows-mingw.cmake -DBUILD_SHARED_LIBS=ON \
	    -DCMAKE_REQUIRE_FIND_PACKAGE_OpenMP=ON)

check-packages:
	PYTHON=$(PYTHON) .ci/check-packages

clean:
	rm -rf $(VENV) $(VENV)-bench build dist *.egg-info psc_fast/*.so

$(VENV)/has-pip:
	$(PYTHON) -m venv $(VENV)
	$(PIP) install "pip>=26.3" # for --only-deps
	@touch $@

$(VENV)/has-cmake: | $(VENV)/has-pip
	$(PIP) install "cmake>=3.20"
	@touch $@

$(VENV)/has-package: pyproject.toml $(EXTENSION_FILES) | $(VENV)/has-pip
	$(PIP) install --editable .
	@touch $@

# Most modules are never imported, so none is compiled ahead. Every extra here includes `test`.
$(VENV)/has-extra-%: pyproject.toml | $(VENV)/has-pip
	$(PIP) install --no-compile --only-deps ".[$*]"
	@touch $@ $(VENV)/has-extra-test
