# The C library, its header and its examples.

CARGO_TARGET_DIR ?= target
CFLAGS ?= -O2
CXXFLAGS ?= -O2
WARNINGS := -Wall -Wextra -pedantic -Werror
# What Rust's standard library needs when libzmodem is linked statically.
STATIC_LIBS := -lpthread -ldl -lm
CBINDGEN_VERSION := 0.29.4
CBINDGEN := build/tools/bin/cbindgen
GENERATE_HEADER := $(CBINDGEN) -q zmodem-ffi | sed -Ez -f zmodem-ffi/tidy-header.sed
HEADER := include/zmodem/zmodem.h
LIBRARY := $(CARGO_TARGET_DIR)/release/libzmodem.a

.PHONY: library small-library examples header lint-c c-tools

# Cargo knows best whether anything has changed.
library:
	$(CARGO) build -q --release -p zmodem-ffi
$(LIBRARY): library ;

# The bare-metal configuration, built for this machine so that the tests can run it.
small-library:
	$(CARGO) rustc -q -p zmodem-ffi --profile small --no-default-features --crate-type staticlib

examples: build/zsend build/zrecv

build/%: examples/c/%.c $(wildcard examples/c/*.h) $(HEADER) $(LIBRARY)
	@mkdir -p build
	$(CC) $(CFLAGS) $(WARNINGS) -Iinclude $< $(LIBRARY) $(STATIC_LIBS) -Wl,--gc-sections -o $@

c-tools:
	mk/need c++:g++ cmake:cmake pkg-config:pkg-config valgrind:valgrind nm:binutils

test-ready: examples small-library c-tools

$(CBINDGEN):
	$(CARGO) install -q --locked --debug --root build/tools cbindgen@$(CBINDGEN_VERSION)

header: $(CBINDGEN)
	$(GENERATE_HEADER) >$(HEADER)

lint: lint-c
lint-c: $(CBINDGEN)
	$(GENERATE_HEADER) | diff -u $(HEADER) -
	$(CARGO) clippy -p zmodem-ffi --profile small --no-default-features -- -D warnings
