# Every target does its own set-up: a virtual environment in .venv, with this checkout installed in it.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
BENCHMARKS := $(filter-out rig __init__,$(basename $(notdir $(wildcard tests/bench/*.py))))

.PHONY: demo test lint test-wheel test-kernel test-image image bench soak soak-short fuzz

demo: $(READY)
	$(BIN)/doorward demo

test: $(READY)-dev
	$(BIN)/pytest -n auto

lint: $(READY)-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

$(READY)-dev: $(READY)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
