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

INSTALL = $(BIN)/python -m pip install --quiet --no-compile $(PINS:%=--constraint %)

CPP := fdjax/kernels/cpp
CPP_FILES := $(sort $(wildcard $(CPP)/*.cc $(CPP)/*.h))
COMPILER := $(firstword $(shell for each in $(CXX) c++ clang++; do command -v $$each || :; done))

# The kernels are built again when one of these is new: other C++, or a compiler where none was.
CPP_STAMP := $(VENV)/.cpp-$(firstword $(shell cat $(CPP)/CMakeLists.txt $(CPP_FILES) | cksum))
COMPILER_STAMP := $(if $(COMPILER),$(VENV)/.compiler)

# $(call build,FOLDER,OPTION) compiles the kernels apart from those that are installed.
build = export PATH="$(abspath $(BIN)):$$PATH" && \
	cmake -S $(CPP) -B $(1) -G Ninja -D$(2)=ON --log-level=WARNING && cmake --build $(1)

.PHONY: run test test-all test-sanitized test-colab test-oldest test-newest notebooks lint generate
.PHONY: bench check-gpu docs docs-test docs-pictures

run: $(VENV)/.has-$(or $(EXTRA),package)  ## A reduced Fig. 2. Pass flags as ARGS="--seeds=3".
	$(BIN)/python -m experiments.sweep_T --quick $(ARGS)

PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

test: $(VENV)/.has-test  ## The quick tests, which touch every part.
	$(PYTEST) -m "not slow and not notebooks and not tutorials" $(ARGS)

test-all: $(VENV)/.has-test  ## Those and the slow ones.
	$(PYTEST) $(ARGS)

# Python has no sanitizer of its own, so theirs is loaded first. It needs libstdc++ to follow throws.
test-sanitized: $(VENV)/.has-test  ## The kernels' tests under ASan and UBSan, with GCC on Linux.
	$(call build,$(VENV)/kernels-sanitized,FDJAX_SANITIZE)
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 \
		FDJAX_KERNELS_DIR="$(abspath $(VENV))/kernels-sanitized" \
		$(BIN)/python -m pytest --capture=sys tests/kernels $(ARGS)

test-colab:  ## The tests and the notebooks, with Colab's versions of all that Colab has.
	$(MAKE) test-all notebooks VENV=.venv-colab PYTHON=$(PYTHON_NEW) PINS=.ci/colab-constraints.txt

test-oldest:  ## The tests with each dependency at its floor.
	mkdir -p .venv-oldest
	grep -v '^requires' pyproject.toml | grep -oE '"[a-z0-9_-]+>=[0-9.]+"' | \
		tr -d '"' | sed 's/>=/==/' > .venv-oldest/pins.txt
	$(MAKE) test-all VENV=.venv-oldest PYTHON=$(PYTHON_NEW) PINS=.venv-oldest/pins.txt

test-newest:  ## The tests with the newest JAX, Flax and Optax.
	$(MAKE) .venv-newest/.has-test VENV=.venv-newest PYTHON=$(PYTHON_NEW)
	.venv-newest/bin/python -m pip install --quiet --upgrade jax flax optax orbax-checkpoint
	$(MAKE) test-all VENV=.venv-newest

notebooks: $(VENV)/.has-test $(VENV)/.has-notebooks  ## Execute the notebooks at a reduced size.
	$(BIN)/python -m pytest -m notebooks tests/test_notebooks.py

docs: $(VENV)/.has-docs  ## The manual as a site that works offline. Open site/index.html.
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m mkdocs build --strict

docs-test: $(VENV)/.has-test  ## Run the tutorials and the manual's other snippets, as written.
	$(BIN)/python -m pytest -m tutorials tests/test_tutorials.py $(ARGS)

docs-pictures:  ## Draw the tutorials' pictures again, with their own code, and the README's.
	FDJAX_KEEP_PICTURES=1 $(MAKE) docs-test ARGS="-k test_a_tutorial"
	$(BIN)/python -m tools.headline
	$(BIN)/python -m tools.pictures

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	$(call build,$(VENV)/kernels-strict,FDJAX_STRICT)

generate: $(VENV)/.has-package  ## Config's stub and the manual's tables, from the declared settings.
	$(BIN)/python -m tools.generate

bench:  ## fdjax beside PyTorch and pfl, which stay in an environment of their own.
	$(MAKE) VENV=.venv-bench .venv-bench/.has-bench $(EXTRA:%=.venv-bench/.has-%)
	.venv-bench/bin/python -m benchmarks $(ARGS)

check-gpu:  ## Compile for a T4 and an A100, with no GPU present.
	$(MAKE) VENV=.venv-gpu .venv-gpu/.has-check-gpu
	.venv-gpu/bin/python -m tools.check_gpu $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fdjax needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(CPP_STAMP): | $(BIN)/python
	@rm -f $(VENV)/.cpp-* && touch $@

$(VENV)/.compiler: | $(BIN)/python
	@touch $@

$(VENV)/.has-package: pyproject.toml $(PINS) $(CPP_STAMP) $(COMPILER_STAMP) | $(BIN)/python
	$(INSTALL) --editable .
	@$(if $(COMPILER),,rm -f $(VENV)/.compiler &&) touch $@

# A GPU has no use for the CPU's kernels.
$(VENV)/.has-check-gpu: pyproject.toml | $(BIN)/python
	$(INSTALL) --config-settings wheel.cmake=false --editable ".[check-gpu]"
	@touch $@

# The site is made from the source text, so it waits for neither JAX nor the kernels.
$(VENV)/.has-docs: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/python tools/requirements.py docs > $@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@

$(VENV)/.has-%: pyproject.toml $(PINS) | $(VENV)/.has-package
	$(BIN)/python tools/requirements.py $* > $@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@
