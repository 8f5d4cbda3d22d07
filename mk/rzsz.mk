# sz, rz and their other names.

RZSZ = $(CARGO_TARGET_DIR)/rzsz/zmodem-rzsz
# A panic aborts, so tables for unwinding would only take room. No profile can leave them out.
AS_RZSZ := -q --profile rzsz -p zmodem-rzsz --config 'build.rustflags=["-Cforce-unwind-tables=no"]'
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man

.PHONY: rzsz rzsz-program rzsz-for-tests install-rzsz

rzsz-program:
	$(CARGO) build $(AS_RZSZ)

rzsz: rzsz-program
	mk/install-rzsz $(RZSZ) build/rzsz

# Apart from `install`, because these names hide lrzsz's.
install-rzsz: rzsz-program
	mk/install-rzsz $(RZSZ) "$(DESTDIR)$(BINDIR)" "$(DESTDIR)$(MANDIR)"

# Not optimised, and with the same packages as `other-peers`, so that the core is built once for both.
rzsz-for-tests:
	mk/need minicom:minicom picocom:picocom
	$(CARGO) build -q -p zmodem-trials -p zmodem-rzsz --bin zmodem-rzsz
	mk/install-rzsz $(CARGO_TARGET_DIR)/debug/zmodem-rzsz build/tests/rzsz

test-ready: rzsz-for-tests
bench: rzsz
