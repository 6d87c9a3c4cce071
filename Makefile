PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test lint bench api constraints

run: $(VENV)/.run
	$(BIN)/chargebed run $(ARGS)

test: $(VENV)/.develop
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.develop
	$(BIN)/python -m benchmarks $(ARGS)

api: $(VENV)/.develop
	$(BIN)/python -m tests.docs.api_page

# Pins what is installed now. On Intel Macs, pyproject.toml asks for an older scs.
constraints: $(VENV)/.develop
	$(BIN)/python -m pip freeze --exclude-editable \
	  | sed "/^scs==/s/$$/; sys_platform != 'darwin' or platform_machine != 'x86_64'/" > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chargebed needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.develop: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[test,lint]'
	@touch $@ $(VENV)/.run
