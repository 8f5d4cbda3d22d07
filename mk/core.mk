# The core crate, its peers, and the long runs.

FUZZ_SECONDS ?= 600
FUZZ_TARGETS ?= $(notdir $(basename $(wildcard fuzz/fuzz_targets/*.rs)))
CARGO_FUZZ := build/tools/bin/cargo-fuzz

.PHONY: peers other-peers test-core lint-core test-released fuzz bench

peers:
	mk/need sz:lrzsz compress:ncompress

other-peers: tests/interop/js/node_modules
	$(CARGO) build -q -p zmodem-trials -p zmodem-rzsz --bin zmodem2-peer

tests/interop/js/node_modules: tests/interop/js/package.json
	mk/need node:nodejs npm:npm
	npm install --silent --no-package-lock --no-audit --no-fund --prefix $(@D)
	touch $@

test-ready: peers other-peers

test-core: peers
	$(CARGO) test -q -p zmodem-core

lint: lint-core
lint-core:
	mk/need c++:g++
	$(CARGO) clippy -p zmodem-core --no-default-features -- -D warnings
	$(CARGO) clippy -p zmodem-core --no-default-features --features full -- -D warnings
	$(CARGO) fmt --manifest-path fuzz/Cargo.toml --check
	$(CARGO) clippy --manifest-path fuzz/Cargo.toml -- -D warnings

# It needs the repository's history.
RELEASED := 27281a7
build/released/build/zsend:
	mkdir -p build/released
	git archive $(RELEASED) | tar -x -C build/released
	env -u CARGO_TARGET_DIR $(MAKE) -C build/released examples

test-released: build/released/build/zsend examples $(VENV)/ready
	$(VENV)/bin/pytest $(PYTEST_FLAGS) tests/interop/released.py

$(CARGO_FUZZ):
	$(CARGO) install -q --locked --debug --root build/tools cargo-fuzz

# The variable lets a stable compiler use the sanitizer.
fuzz: $(CARGO_FUZZ)
	for target in $(FUZZ_TARGETS); do \
		RUSTC_BOOTSTRAP=1 $(CARGO_FUZZ) run --debug-assertions -O $$target -- \
			-max_total_time=$(FUZZ_SECONDS) -timeout=20 -verbosity=0 -print_final_stats=1 || exit; \
	done

bench: examples python peers
	mk/need /usr/bin/time:time kermit:ckermit
	$(VENV)/bin/pip install -q matplotlib
	$(CARGO) build -q --release -p zmodem-trials --bin measure
	PYTHONPATH=tests $(VENV)/bin/python -m bench $(BENCH_FLAGS)
