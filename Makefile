PYTHON ?= python3
VENV ?= .venv
SITE ?= site
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

# Compilation is most of the tests' time, and takes less than half as long without optimisation.
# The tests of kernels, of equal bits and of long searches keep the compiler that users get.
AS_SHIPPED := tests/kernels tests/test_generation.py \
	$(addprefix tests/operators/test_,archive.py ranking.py shifted_density.py variation.py) \
	$(addprefix tests/algorithms/test_,adaptive.py paper.py surrogate.py) \
	$(addprefix tests/drivers/test_,api.py checkpoint.py gpu_program.py host.py)
# Splitting a program among threads is wasted work while the tests fill the cores.
QUICK_FLAGS := XLA_FLAGS="--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
# A JAX that does not know these flags refuses to start.
QUICK_COMPILATION = JAX_DISABLE_MOST_OPTIMIZATIONS=1 \
	$(shell $(QUICK_FLAGS) $(BIN)/python -c 'import jax; jax.devices()' 2>/dev/null && echo '$(QUICK_FLAGS)')

KERNEL_SOURCES := $(wildcard jaxmode/kernels/cpp/*)
# Installing builds the kernels.
INSTALLED_FROM := pyproject.toml hatch_build.py jaxmode/kernels/library.py $(KERNEL_SOURCES)
BUILD_KERNELS := $(BIN)/python jaxmode/kernels/library.py
SANITIZERS := -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all
# The sanitizer must load before all else, and needs the C++ library at once for its exceptions.
SANITIZED = ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$(shell $(CXX) -print-file-name=libasan.so) $(shell $(CXX) -print-file-name=libstdc++.so)"

.PHONY: demo test sanitize lint site

demo: $(VENV)/installed
	$(BIN)/jaxmode run S_ZDT4 --algorithm mode --algorithm mode-de --seeds 30 --evaluations 500000 --out results

test: $(VENV)/installed-for-development
	$(PYTEST) $(AS_SHIPPED)
	$(QUICK_COMPILATION) $(PYTEST) $(addprefix --ignore=,$(AS_SHIPPED))

sanitize: $(VENV)/installed-for-development
	$(BUILD_KERNELS) $(VENV)/sanitized $(SANITIZERS)
	$(SANITIZED) $(BIN)/python -m pytest -q --capture=sys --library $(VENV)/sanitized tests/kernels/test_native.py

lint: $(VENV)/installed-for-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p jaxmode -p experiments -m hatch_build
	$(BIN)/clang-format --dry-run -Werror $(KERNEL_SOURCES)
	$(BUILD_KERNELS) $(VENV)/checked -Wall -Wextra -Werror

site: $(VENV)/installed-for-development
	$(BIN)/sphinx-build -q --fail-on-warning --conf-dir docs/site . $(SITE)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(INSTALLED_FROM) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-for-development: $(INSTALLED_FROM) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint,docs]" $(PINS)
	touch $@
