/* At a page fault in a file, Linux maps up to 64 KiB of the same segment around it, and all of that
   counts as resident. So what only a mode runs lies in segments that a plain process never enters:

     | code | constants | the modes' code | the modes' constants, unwind tables | data |          */
SECTIONS
{
    .modes.text : ALIGN(CONSTANT(MAXPAGESIZE)) { *libmodes.a:*(.text .text.*) }
    .modes.rodata : ALIGN(CONSTANT(MAXPAGESIZE)) { *libmodes.a:*(.rodata .rodata.*) }
}
INSERT AFTER .rodata;

/* lld puts constants first. Code would then lie on both sides of .eh_frame_hdr, whose table lld 14
   sorts wrongly in that case, so that no exception could pass through the library. */
ASSERT(ADDR(.text) < ADDR(.rodata), "the code must come before the constants");
