PYTHON ?= python3
BIN := .venv/bin
# Two processes take whole files, in the order that tests/conftest.py gives them.
IN_PARALLEL := --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: test quick lint docs minimum demo

test: lint docs
	$(BIN)/pytest $(IN_PARALLEL)

# It lists its slowest tests, to show which of them should be marked slow.
quick: .venv/ready
	$(BIN)/pytest $(IN_PARALLEL) -m "not slow" --durations 10

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready
	$(BIN)/mkdocs build --strict

# The tests, on the oldest versions that pyproject.toml allows.
minimum: .venv-minimum/ready
	.venv-minimum/bin/pytest $(IN_PARALLEL)

demo: .venv/ready
	$(BIN)/georisk demo georisk-demo

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# It is made afresh, because uv would keep a newer version that is already installed.
.venv-minimum/ready: pyproject.toml | .venv/ready
	$(PYTHON) -m venv --clear --without-pip .venv-minimum
	$(BIN)/uv pip install --quiet --python .venv-minimum --resolution lowest-direct --editable ".[dev]"
	touch $@
