PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/installed
	$(BIN)/jaxmode run S_ZDT4 --algorithm mode --algorithm mode-de --seeds 30 --evaluations 500000 --out results

test: $(VENV)/installed-for-development
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/installed-for-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p jaxmode -p experiments

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-for-development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint]" $(PINS)
	touch $@
