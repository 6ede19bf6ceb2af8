# Each target first sets up its own environment in $(VENV). Only Python 3.11+ is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# EXTRA=cuda or EXTRA=tpu adds JAX's support for that hardware to the environment.
EXTRA ?=

# Colab's Python, which the newest JAX needs too.
PYTHON_NEW ?= python3.13

# A file of constraints that hold packages at given versions.
PINS ?=

INSTALL = $(BIN)/python -m pip install --quiet --no-compile $(PINS:%=--constraint %) --editable

.PHONY: run test test-colab test-oldest test-newest notebooks lint generate bench

run: $(VENV)/.has-$(or $(EXTRA),package)  ## A reduced Fig. 2. Pass flags as ARGS="--seeds=3".
	$(BIN)/python -m experiments.sweep_T --quick $(ARGS)

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

test-colab:  ## The tests and the notebooks, with Colab's versions of all that Colab has.
	$(MAKE) test notebooks VENV=.venv-colab PYTHON=$(PYTHON_NEW) PINS=.ci/colab-constraints.txt

test-oldest:  ## The tests with each dependency at its floor.
	mkdir -p .venv-oldest
	grep -v '^requires' pyproject.toml | grep -oE '"[a-z0-9_-]+>=[0-9.]+"' | \
		tr -d '"' | sed 's/>=/==/' > .venv-oldest/pins.txt
	$(MAKE) test VENV=.venv-oldest PYTHON=$(PYTHON_NEW) PINS=.venv-oldest/pins.txt

test-newest:  ## The tests with the newest JAX, Flax and Optax.
	$(MAKE) .venv-newest/.has-test VENV=.venv-newest PYTHON=$(PYTHON_NEW)
	.venv-newest/bin/python -m pip install --quiet --upgrade jax flax optax orbax-checkpoint
	$(MAKE) test VENV=.venv-newest

notebooks: $(VENV)/.has-test $(VENV)/.has-notebooks  ## Execute the notebooks at a reduced size.
	$(BIN)/python -m pytest -m notebooks tests/test_notebooks.py

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

generate: $(VENV)/.has-package  ## Config's stub and the manual's tables, from the declared settings.
	$(BIN)/python -m tools.generate

bench:  ## fdjax beside PyTorch and pfl, which stay in an environment of their own.
	$(MAKE) VENV=.venv-bench .venv-bench/.has-bench $(EXTRA:%=.venv-bench/.has-%)
	.venv-bench/bin/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fdjax needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.has-%: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@
