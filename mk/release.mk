# Every file that users can take, and the checks of those files. docs/platforms.md lists them.

RELEASE_TOOLS := build/release-tools
RELEASE_JOBS ?= $(shell nproc)
# The slowest first, so that no processor is left idle at the end.
SYSTEMS := windows-x86_64 macos-arm64 linux-aarch64 linux-armv7 musl-x86_64 linux-x86_64
STATIC_SYSTEMS := static-x86_64 static-aarch64 static-armv7
BOARDS := cortex-m0 cortex-m3 cortex-m4f
BUILD_RELEASE = MAKEFLAGS= CARGO="$(CARGO)" CARGO_TARGET_DIR="$(abspath $(CARGO_TARGET_DIR))" \
	DIST_DIR="$(DIST_DIR)" RELEASE_TOOLS="$(abspath $(RELEASE_TOOLS))" VERSION=$(VERSION) \
	mk/release/build

.PHONY: release release-tools checksums check-release

# One that fails does not stop the others.
release: release-tools
	$(MAKE) -k -j$(RELEASE_JOBS) $(addprefix release-,$(SYSTEMS) $(STATIC_SYSTEMS) $(BOARDS))
	$(MAKE) checksums

checksums:
	cd $(DIST_DIR) && sha256sum -- $$(ls | grep -E '\.(whl|tar\.gz|zip)$$') >SHA256SUMS

$(RELEASE_TOOLS)/ready: mk/release/requirements.txt
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || mk/need ensurepip:python3-venv
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q -r $<
	touch $@

# All at once and first, since apt serves one caller at a time.
release-tools: $(RELEASE_TOOLS)/ready
	mk/need x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64 aarch64-linux-gnu-ld:binutils-aarch64-linux-gnu \
		arm-linux-gnueabihf-ld:binutils-arm-linux-gnueabihf arm-none-eabi-objcopy:binutils-arm-none-eabi
	mk/cargo-for thumbv6m-none-eabi fetch -q

# A system's wheel and library share a folder, so they are built in turn.
$(SYSTEMS:%=release-%): release-%: release-tools
	@$(BUILD_RELEASE) library $*
	@$(BUILD_RELEASE) wheel $*

$(SYSTEMS:%=release-wheel-%): release-wheel-%: release-tools
	@$(BUILD_RELEASE) wheel $*

$(SYSTEMS:%=release-library-%): release-library-%: release-tools
	@$(BUILD_RELEASE) library $*

$(STATIC_SYSTEMS:%=release-%): release-%: release-tools
	@$(BUILD_RELEASE) rzsz $* $(AS_RZSZ)

$(BOARDS:%=release-%): release-%: release-tools
	@$(BUILD_RELEASE) small $* $(AS_SMALL)

build/debian-%/ready:
	mk/release/fetch-python $* $(@D)
	touch $@

check-release: $(RELEASE_TOOLS)/ready build/debian-arm64/ready build/debian-armhf/ready peers
	mk/need qemu-arm:qemu-user qemu-system-arm:qemu-system-arm arm-none-eabi-gcc:gcc-arm-none-eabi \
		x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64 wine:wine /usr/lib/wine/wine64:wine64 \
		/lib/ld-musl-x86_64.so.1:musl
	DIST_DIR="$(abspath $(DIST_DIR))" $(RELEASE_TOOLS)/bin/pytest -v $(CHECK_FLAGS) tests/release/check_*.py
