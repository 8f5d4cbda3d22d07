# Boot loaders and devices: see docs/boot-loaders.md.

.PHONY: devices simulate-blocks

# U-Boot under QEMU. RUNS=40 repeats the example.
devices: python
	mk/need qemu-system-arm:qemu-system-arm /usr/lib/u-boot/qemu_arm/u-boot.bin:u-boot-qemu
	$(VENV)/bin/pytest -q tests/devices/uboot.py

simulate: simulate-blocks
BLOCK_SESSIONS ?= 1000000
simulate-blocks:
	SESSIONS=$(BLOCK_SESSIONS) $(CARGO) test --profile checked -p zmodem-core --test blocks -- \
		--nocapture simulation::
