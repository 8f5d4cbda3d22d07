# The terminals' failures with real shells, in every combination and many times over.

TERMINAL_ROUNDS ?= 10

.PHONY: terminal-shells terminal-soak

terminal-shells:
	mk/need dash:dash bash:bash busybox:busybox

test-ready: terminal-shells

terminal-soak: examples python peers terminal-shells
	TERMINAL_ROUNDS=$(TERMINAL_ROUNDS) $(VENV)/bin/pytest -q --timeout=900 \
		tests/terminal/test_failures.py tests/terminal/test_manual.py
