/* The memory of the MPS2 board. The core has sections of its own, so that its size can be read. */
MEMORY {
    flash (rx) : ORIGIN = 0x00000000, LENGTH = 256K
    ram (rw)   : ORIGIN = 0x20000000, LENGTH = 64K
}

SECTIONS {
    .vectors : { KEEP(*(.vectors)) } >flash
    .core_text : { *core.a:*(.text*) } >flash
    .core_rodata : { *core.a:*(.rodata*) } >flash
    .text : { *(.text*) *(.rodata*) *(.ARM.exidx*) . = ALIGN(8); } >flash

    .data : { data_start = .; *(.data*) data_end = .; } >ram AT >flash
    data_image = LOADADDR(.data);
    .core_bss (NOLOAD) : { *core.a:*(.bss*) } >ram
    .bss (NOLOAD) : { *(.bss*) bss_end = .; } >ram

    .stack (NOLOAD) : ALIGN(8) { stack_limit = .; . += 8K; stack_top = .; } >ram
}
