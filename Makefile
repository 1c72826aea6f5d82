PYTHON ?= python3
BIN := .venv/bin
# The development pin is the small CPU build; the package itself accepts a wide range.
TORCH := torch==2.13.0

.PHONY: demo test lint bench setup

demo: setup
	$(BIN)/rsenv compare
	$(BIN)/rsenv select examples/clinic.py:simulate --systems examples/clinic.py:PLANS --tolerance 10 --minimize --seed 1

test: setup
	$(BIN)/pytest -q -n 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_source.py

bench: setup
	$(BIN)/pip install -q -e '.[bench]'
	$(BIN)/python benchmarks/speed.py

setup: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q '$(TORCH)'
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
