/* The library gets sections of its own, so that `size -A` shows its share. */
MEMORY {
    ROM (rx) : ORIGIN = 0, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 64K
}

ENTRY(start)

SECTIONS {
    .vectors : { KEEP(*(.vectors)) } > ROM
    .zmodem.rom : { *libzmodem.a:*(.text .text.* .rodata .rodata.*) } > ROM
    .text : { *(.text .text.* .rodata .rodata.*) . = ALIGN(4); } > ROM

    .zmodem.ram : { data_start = .; *libzmodem.a:*(.data .data.* .bss .bss.*) } > RAM AT > ROM
    .data : { *(.data .data.*) . = ALIGN(4); data_end = .; } > RAM AT > ROM
    .bss : { *(.bss .bss.*) . = ALIGN(4); bss_end = .; } > RAM

    data_image = LOADADDR(.zmodem.ram);
    stack_top = ORIGIN(RAM) + LENGTH(RAM);

    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.* .ARM.extab .ARM.extab.*) }
}
