# The Python package.

.PHONY: python wheel demo test-manual lint-python

MATURIN := VIRTUAL_ENV=$(abspath $(VENV)) $(VENV)/bin/maturin
NATIVE_SOURCES := $(shell find zmodem-core/src zmodem-py/src -name '*.rs') \
	Cargo.lock pyproject.toml zmodem-py/Cargo.toml

# The install is editable, so only a change to the native part needs another.
python: $(VENV)/zmodem-installed
$(VENV)/zmodem-installed: $(VENV)/ready $(NATIVE_SOURCES)
	$(MATURIN) develop --quiet --release
	touch $@

wheel: $(VENV)/ready
	$(MATURIN) build --release --out dist

demo: python examples
	$(VENV)/bin/python examples/python/demo.py build/zsend $(LIBRARY)

test-manual: test-ready
	RUNS=40 $(VENV)/bin/pytest -q tests/python/test_manual.py

test-ready: python

lint: lint-python
lint-python: python
	$(VENV)/bin/mypy
	$(VENV)/bin/python -m mypy.stubtest --concise zmodem
