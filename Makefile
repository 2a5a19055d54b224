# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PIP := $(BIN)/python -m pip install --quiet
export PYOMO_CONFIG_DIR := $(CURDIR)/.venv/pyomo

.PHONY: demo test lint docs

demo: .venv/package.stamp
	$(BIN)/python -m examples.demo

# One thread a worker: the workers already fill the cores.
test: .venv/dev.stamp
	$(BIN)/python -m tests.build_asl
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses=auto --maxprocesses=4 --dist=worksteal

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev.stamp
	$(BIN)/mkdocs build --strict --config-file .ci/mkdocs.yml

# torch comes first and pinned, so that no other package chooses its build.
.venv/package.stamp: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) torch==2.13.0
	$(PIP) --editable .
	touch $@

# The tests read flowsheets and data from idaes-examples, and need none of its notebook tools.
.venv/dev.stamp: .venv/package.stamp
	$(PIP) --editable ".[dev]"
	$(PIP) --no-deps idaes-examples==2.10.0
	touch $@
