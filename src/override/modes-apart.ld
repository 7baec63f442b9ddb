/* At a page fault in a file, Linux maps up to 64 KiB of the same segment around it, and all of that
   counts as resident. So what only a mode runs lies in segments that a plain process never enters:

     | code | constants | the modes' code | the modes' constants, unwind tables | data |          */
SECTIONS
{
    .modes.text : ALIGN(CONSTANT(MAXPAGESIZE)) { *libmodes.a:*(.text .text.*) }
    .modes.rodata : ALIGN(CONSTANT(MAXPAGESIZE)) { *libmodes.a:*(.rodata .rodata.*) }
}
INSERT AFTER .rodata;
