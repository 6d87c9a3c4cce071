PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
EXTRAS := test,lint
# More workers than cores, since many tests wait for a deadline or a container.
PYTEST := $(BIN)/python -m pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder
PACKAGE_LISTS := pyproject.toml constraints.txt $(wildcard */requirements.txt services/*/requirements.txt)

# Shows how far pip has come, in place of its hundreds of lines. Its errors pass by.
define install
@echo "Installing chargebed and its packages into $(VENV). The first time, this takes a few minutes."
@rm -f $@
@{ $(BIN)/python -m pip install --constraint constraints.txt --editable '$(1)' && touch $@; } \
  | while read -r step name _; do case "$$step $$name" in \
      Collecting*) printf '\r  Fetching %-50.50s' "$${name%%[!A-Za-z0-9._-]*}" ;; \
      "Installing collected") printf '\r  %-59s\n' "Unpacking and compiling them." ;; \
    esac; done
@test -f $@
endef

.PHONY: run test test-slow lint bench reference constraints

run: $(VENV)/.run
	$(BIN)/chargebed run $(ARGS)

test: $(VENV)/.develop
	$(PYTEST) $(ARGS)

# The tests that take minutes each. They hold the manual's tables.
test-slow: $(VENV)/.develop
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.develop
	$(BIN)/python -m benchmarks $(ARGS)

reference: $(VENV)/.develop
	$(BIN)/python -m tests.docs.reference
	$(BIN)/python -m tests.containers.access_rules

# Pins what is installed now. On Intel Macs, pyproject.toml asks for an older scs.
constraints: $(VENV)/.develop
	$(BIN)/python -m pip freeze --exclude-editable \
	  | sed "/^scs==/s/$$/; sys_platform != 'darwin' or platform_machine != 'x86_64'/" > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chargebed needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: $(PACKAGE_LISTS) | $(BIN)/pip
	$(call install,.)

$(VENV)/.develop: $(PACKAGE_LISTS) | $(BIN)/pip
	$(call install,.[$(EXTRAS)])
	@touch $(VENV)/.run
