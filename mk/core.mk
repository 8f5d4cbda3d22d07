# The core crate.

.PHONY: peers test-core lint-core

peers:
	mk/need sz:lrzsz compress:ncompress

test-ready: peers

test-core: peers
	$(CARGO) test -q -p zmodem-core

lint: lint-core
lint-core:
	$(CARGO) clippy -p zmodem-core --no-default-features -- -D warnings
