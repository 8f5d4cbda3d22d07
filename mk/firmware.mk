# The small build and the boot receiver on a Cortex-M3, run in QEMU against lrzsz.

FIRMWARE_TARGET := thumbv7m-none-eabi
FIRMWARE_LIBRARY := $(CARGO_TARGET_DIR)/$(FIRMWARE_TARGET)/small/libzmodem.a
FIRMWARE_FLAGS := -mcpu=cortex-m3 -mthumb -Os -ffreestanding -nostdlib -Wl,--gc-sections \
	-Wl,-z,noexecstack $(WARNINGS) -Wno-unused-parameter -Iinclude -T examples/firmware/board.ld
FIRMWARE_INPUTS := $(wildcard examples/firmware/board.*) $(HEADER) | firmware-tools
FIRMWARE_FEATURES := long-subpackets xmodem full
LINK_FIRMWARE = mkdir -p $(@D) && \
	arm-none-eabi-gcc $(FIRMWARE_FLAGS) $(filter %.c,$^) $(filter %.a,$^) -o $@

.PHONY: firmware firmware-features firmware-library firmware-tools

firmware: $(patsubst %,build/firmware/%.elf,boot boot-slow receive receive-slow both) peers
	$(PYTHON) examples/firmware/run.py build/firmware

# The same for each feature that the small build can add.
firmware-features: $(foreach name,receive both,$(FIRMWARE_FEATURES:%=build/firmware/%/$(name).elf)) peers
	$(PYTHON) examples/firmware/run.py build/firmware $(FIRMWARE_FEATURES)

firmware-tools:
	mk/need arm-none-eabi-gcc:gcc-arm-none-eabi qemu-system-arm:qemu-system-arm

firmware-library:
	mk/cargo-for $(FIRMWARE_TARGET) rustc $(AS_SMALL)
$(FIRMWARE_LIBRARY): firmware-library ;

.PRECIOUS: build/firmware/%/libzmodem.a
build/firmware/%/libzmodem.a: firmware-library
	mk/cargo-for $(FIRMWARE_TARGET) rustc $(AS_SMALL) --features $* --target-dir $(CARGO_TARGET_DIR)/features
	mkdir -p $(@D) && cp $(CARGO_TARGET_DIR)/features/$(FIRMWARE_TARGET)/small/libzmodem.a $@

build/firmware/both.elf build/firmware/%/both.elf: FIRMWARE_FLAGS += -DSEND_BACK
# The board keeps its "flash" in RAM, and this one needs that room for its stack.
build/firmware/full/both.elf: FIRMWARE_FLAGS += -DFLASH_SIZE=8192
build/firmware/%-slow.elf: FIRMWARE_FLAGS += -DFLASH_WRITE_MS=20 -DWINDOW=1024

build/firmware/boot.elf build/firmware/boot-slow.elf: \
		examples/firmware/boot.c $(FIRMWARE_LIBRARY) $(FIRMWARE_INPUTS)
	$(LINK_FIRMWARE)

build/firmware/receive.elf build/firmware/receive-slow.elf build/firmware/both.elf: \
		examples/firmware/main.c $(FIRMWARE_LIBRARY) $(FIRMWARE_INPUTS)
	$(LINK_FIRMWARE)

build/firmware/%/receive.elf: examples/firmware/main.c build/firmware/%/libzmodem.a $(FIRMWARE_INPUTS)
	$(LINK_FIRMWARE)

build/firmware/%/both.elf: examples/firmware/main.c build/firmware/%/libzmodem.a $(FIRMWARE_INPUTS)
	$(LINK_FIRMWARE)
