# aarch64 Linux under qemu-user, and a Windows DLL under Wine.

ARM := aarch64-unknown-linux-gnu
WINDOWS := x86_64-pc-windows-gnu
CROSS_FLAGS := $(CFLAGS) $(WARNINGS) -Iinclude

.PHONY: cross cross-arm cross-windows

cross: cross-arm cross-windows peers $(VENV)/ready
	$(VENV)/bin/pytest -v tests/c/cross.py

cross cross-arm: export QEMU_LD_PREFIX := /usr/aarch64-linux-gnu
cross-arm: export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER := aarch64-linux-gnu-gcc
cross-arm: export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER := qemu-aarch64
cross-arm:
	mk/need aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu qemu-aarch64:qemu-user \
		/usr/aarch64-linux-gnu/include/stdio.h:libc6-dev-arm64-cross
	mk/cargo-for $(ARM) rustc $(AS_SHARED)
	mkdir -p build/aarch64
	cp $(CARGO_TARGET_DIR)/$(ARM)/release/libzmodem.so build/aarch64/libzmodem.so.1
	for program in zsend zrecv; do \
		aarch64-linux-gnu-gcc $(CROSS_FLAGS) examples/c/$$program.c build/aarch64/libzmodem.so.1 \
			-Wl,-rpath,'$$ORIGIN' -o build/aarch64/$$program || exit; \
	done
	mk/cargo-for $(ARM) test -p zmodem-core --lib

cross-windows:
	mk/need x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64 wine:wine /usr/lib/wine/wine64:wine64
	mk/cargo-for $(WINDOWS) rustc $(AS_SHARED)
	mkdir -p build/windows
	cp $(CARGO_TARGET_DIR)/$(WINDOWS)/release/zmodem.dll build/windows/
	x86_64-w64-mingw32-gcc $(CROSS_FLAGS) -municode tests/c/windows/transfer.c \
		build/windows/zmodem.dll -o build/windows/transfer.exe
	x86_64-w64-mingw32-gcc $(CROSS_FLAGS) examples/c/serial.c build/windows/zmodem.dll \
		-o build/windows/serial.exe
	x86_64-w64-mingw32-gcc $(CROSS_FLAGS) -shared tests/c/windows/bcryptprimitives.c \
		-o build/windows/bcryptprimitives.dll
