# The small build on a Cortex-M3, run in QEMU against lrzsz.

FIRMWARE_TARGET := thumbv7m-none-eabi
FIRMWARE_LIBRARY := $(CARGO_TARGET_DIR)/$(FIRMWARE_TARGET)/small/libzmodem.a
FIRMWARE_FLAGS := -mcpu=cortex-m3 -mthumb -Os -ffreestanding -nostdlib -Wl,--gc-sections \
	-Wl,-z,noexecstack $(WARNINGS) -Wno-unused-parameter -Iinclude -T examples/firmware/board.ld

.PHONY: firmware firmware-library

firmware: build/firmware/receive.elf build/firmware/both.elf peers
	mk/need qemu-system-arm:qemu-system-arm
	$(PYTHON) examples/firmware/run.py build/firmware

firmware-library:
	mk/cargo-for $(FIRMWARE_TARGET) rustc $(AS_SMALL)
$(FIRMWARE_LIBRARY): firmware-library ;

build/firmware/both.elf: FIRMWARE_FLAGS += -DSEND_BACK
build/firmware/%.elf: $(wildcard examples/firmware/*.*) $(HEADER) $(FIRMWARE_LIBRARY)
	mk/need arm-none-eabi-gcc:gcc-arm-none-eabi
	@mkdir -p $(@D)
	arm-none-eabi-gcc $(FIRMWARE_FLAGS) $(filter %.c,$^) $(FIRMWARE_LIBRARY) -o $@
