# Each target first sets up its own environment in $(VENV). Only Python 3.11+ is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# EXTRA=cuda or EXTRA=tpu adds JAX's support for that hardware to the environment.
EXTRA ?=

.PHONY: run test lint bench

run: $(VENV)/.has-$(or $(EXTRA),package)  ## A reduced Fig. 2. Pass flags as ARGS="--seeds=3".
	$(BIN)/python -m experiments.sweep_T --quick $(ARGS)

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench:  ## fdjax beside PyTorch and pfl, which stay in an environment of their own.
	$(MAKE) VENV=.venv-bench .venv-bench/.has-bench $(EXTRA:%=.venv-bench/.has-%)
	.venv-bench/bin/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fdjax needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	@touch $@
