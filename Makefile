PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(shell find sketches daemon -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')
BUILD_INPUTS := pyproject.toml setup.py $(KERNELS)

.PHONY: demo install test test-all lint bench accuracy fuzz reference

demo: .venv/demo.installed
	$(BIN)/sketchd demo $(ARGS)

install: .venv/all.installed

# Most integration tests wait on a broker, so there are more workers than cores. They start many
# daemons, which is slow unless Python may keep its bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder
test: install
	$(PYTEST) -m 'not slow' $(ARGS)

test-all: install
	$(PYTEST) $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# The others: make bench BENCH=ordinary, history, memory, full_groups, monitor_costs, shapes, scrapes,
# soak or scaling. ARGS=--help says more.
BENCH ?= race
bench: install
	$(BIN)/python -m benchmarks.$(BENCH) $(ARGS)

# rbloom hashes with Python's hash(), which differs between runs unless it is seeded.
accuracy: install
	PYTHONHASHSEED=0 $(BIN)/python -m benchmarks.accuracy

# Ten minutes for each target. To change that: make fuzz ARGS='--seconds 60 --jobs 2 json config'
fuzz: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check 'atheris>=3'
	$(BIN)/python -m tests.fuzz $(ARGS)

reference: install
	$(BIN)/python -m tools.reference

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"sketchd needs Python 3.11 or later: name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/demo.installed: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Installing, and compiling the kernels: this takes about a minute."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[demo]'
	@touch $@

.venv/all.installed: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--editable '.[avro,protobuf,msk,dashboard,demo,dev,bench]'
	@touch $@ .venv/demo.installed
