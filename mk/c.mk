# The C library, its header and its examples.

CARGO_TARGET_DIR ?= target
CFLAGS ?= -O2
WARNINGS := -Wall -Wextra -pedantic -Werror
# What Rust's standard library needs when libzmodem is linked statically.
STATIC_LIBS := -lpthread -ldl -lm
CBINDGEN_VERSION := 0.29.4
CBINDGEN := build/tools/bin/cbindgen
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
GENERATE_HEADER := $(CBINDGEN) -q zmodem-ffi | \
	sed -Ez -f zmodem-ffi/tidy-header.sed -e 's/@VERSION@/$(VERSION)/' | \
	awk -f zmodem-ffi/initialisers.awk
HEADER := include/zmodem/zmodem.h
LIBRARY := $(CARGO_TARGET_DIR)/release/libzmodem.a
SHARED_LIBRARY := $(CARGO_TARGET_DIR)/release/libzmodem.so
SMALL_LIBRARY := $(CARGO_TARGET_DIR)/small/libzmodem.a
# Arguments of `cargo rustc`. Only the bindings are tuned for size: the core keeps its own setting.
AS_SHARED := -q --release -p zmodem-ffi --crate-type cdylib --features no-backtrace -- -Copt-level=s
AS_SMALL := -q --profile small -p zmodem-ffi --no-default-features

.PHONY: library shared-library small-library examples header lint-c c-tools abi-growth

# Cargo knows best whether anything has changed.
$(LIBRARY): library ;
$(SHARED_LIBRARY): shared-library ;
$(SMALL_LIBRARY): small-library ;

library:
	$(CARGO) build -q --release -p zmodem-ffi

shared-library:
	$(CARGO) rustc $(AS_SHARED)

# The bare-metal configuration, built for this machine so that the tests can run it.
small-library:
	$(CARGO) rustc $(AS_SMALL)

examples: build/zsend build/zrecv build/serial build/terminal

build/%: examples/c/%.c $(wildcard examples/c/*.h) $(HEADER) $(LIBRARY)
	@mkdir -p build
	$(CC) $(CFLAGS) $(WARNINGS) -Iinclude $< $(LIBRARY) $(STATIC_LIBS) -lutil \
		-Wl,--gc-sections -o $@

c-tools:
	mk/need c++:g++ cmake:cmake pkg-config:pkg-config valgrind:valgrind nm:binutils \
		groff:groff-base

# The test programs, under AddressSanitizer and UndefinedBehaviorSanitizer.
C_TESTS := $(patsubst tests/c/%,build/tests/%,$(basename $(wildcard tests/c/cases_*.c*)))
TEST_FLAGS := -g -fsanitize=address,undefined -fno-sanitize-recover=all $(WARNINGS) \
	-Wno-unused-parameter -Iinclude -Wl,--gc-sections
TEST_INPUTS := $(wildcard tests/c/*.h include/zmodem/*) | c-tools

build/tests/cases_small: tests/c/cases_small.c $(SMALL_LIBRARY) $(TEST_INPUTS)
	@mkdir -p $(@D)
	$(CC) $(TEST_FLAGS) $< $(SMALL_LIBRARY) -o $@

build/tests/%: tests/c/%.c $(LIBRARY) $(TEST_INPUTS)
	@mkdir -p $(@D)
	$(CC) $(TEST_FLAGS) $< $(LIBRARY) $(STATIC_LIBS) -lutil -o $@

build/tests/cases_no_exceptions: TEST_FLAGS += -fno-exceptions -fno-rtti -Wshadow -Wconversion
build/tests/%: tests/c/%.cpp $(LIBRARY) $(TEST_INPUTS)
	@mkdir -p $(@D)
	$(CXX) -std=c++17 $(TEST_FLAGS) $< $(LIBRARY) $(STATIC_LIBS) -lutil -o $@

test-ready: examples shared-library $(C_TESTS)

abi-growth: $(VENV)/ready
	$(VENV)/bin/pytest -q --timeout=900 tests/c/growth.py

$(CBINDGEN):
	$(CARGO) install -q --locked --debug --root build/tools cbindgen@$(CBINDGEN_VERSION)

header: $(CBINDGEN)
	$(GENERATE_HEADER) >$(HEADER)

lint: lint-c
lint-c: $(CBINDGEN)
	$(GENERATE_HEADER) | diff -u $(HEADER) -
	$(CARGO) clippy $(AS_SMALL) -- -D warnings
	$(CARGO) clippy $(AS_SMALL) --features xmodem -- -D warnings
	$(CARGO) clippy $(AS_SMALL) --features full -- -D warnings
