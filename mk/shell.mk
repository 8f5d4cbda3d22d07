# `zmodem.Shell` against real shells.

.PHONY: shells test-shell

shells: peers
	mk/need bash:bash dash:dash busybox:busybox socat:socat setsid:util-linux

test-ready bench: shells

build/busybox/busybox: tests/shell/build-busybox
	mk/need bzip2:bzip2
	tests/shell/build-busybox $(@D)

# Every test in every shell, and those that take long. One mounts a file system, in a namespace.
test-shell: python shells rzsz build/busybox/busybox
	EVERY_SHELL=1 $(VENV)/bin/pytest $(PYTEST_FLAGS) tests/shell/*_*.py
