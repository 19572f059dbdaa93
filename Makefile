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
	$(addprefix tests/drivers/test_,api.py checkpoint.py gpu_program.py stepping.py)
# Splitting a program among threads is wasted work while the tests fill the cores.
QUICK_FLAGS := XLA_FLAGS="--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
# A JAX that does not know these flags refuses to start.
QUICK_COMPILATION = JAX_DISABLE_MOST_OPTIMIZATIONS=1 \
	$(shell $(QUICK_FLAGS) $(BIN)/python -c 'import jax; jax.devices()' 2>/dev/null && echo '$(QUICK_FLAGS)')

.PHONY: demo test lint site

demo: $(VENV)/installed
	$(BIN)/jaxmode run S_ZDT4 --algorithm mode --algorithm mode-de --seeds 30 --evaluations 500000 --out results

test: $(VENV)/installed-for-development
	$(PYTEST) $(AS_SHIPPED)
	$(QUICK_COMPILATION) $(PYTEST) $(addprefix --ignore=,$(AS_SHIPPED))

lint: $(VENV)/installed-for-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p jaxmode -p experiments

site: $(VENV)/installed-for-development
	$(BIN)/sphinx-build -q --fail-on-warning --conf-dir docs/site . $(SITE)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-for-development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint,docs]" $(PINS)
	touch $@
