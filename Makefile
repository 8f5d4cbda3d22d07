# Each part keeps its own rules in mk/, and adds itself to `lint` and `test`.

CARGO ?= cargo
PYTHON ?= python3
VENV := .venv
PYTEST_FLAGS ?= -q -n 4

.DEFAULT_GOAL := examples
.PHONY: lint test test-ready clean

include $(sort $(wildcard mk/*.mk))

$(VENV)/ready: tests/requirements.txt
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || mk/need ensurepip:python3-venv
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install -q -r $<
	touch $@

# `test-ready` is all that the tests in tests/ need built or installed.
test: test-ready test-core
	$(VENV)/bin/pytest $(PYTEST_FLAGS) tests

test-ready: $(VENV)/ready

lint: $(VENV)/ready
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets -- -D warnings
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .

clean:
	rm -rf build dist target $(VENV)
