/* What /proc/PID/pagemap says of a process's pages. No call allocates or changes errno. */
#ifndef RR_OS_PAGEMAP_H
#define RR_OS_PAGEMAP_H

#include "os/compiler.h"

enum {
    RR_PAGEMAP_UNIT = 4096,    /* pages are described in units of this size, whatever their own */
    RR_PAGEMAP_MAX_UNITS = 512 /* units in one call */
};

/* The flags of a page. One that is not in RAM has none, unless it is SWAPPED. */
enum {
    RR_PAGE_TRACKED = 1 << 0, /* its mapping is registered for asynchronous write protection */
    RR_PAGE_WRITTEN = 1 << 1, /* not write-protected: it never was, or has been written since */
    RR_PAGE_OF_FILE = 1 << 2, /* in the page cache, and so not a private copy */
    RR_PAGE_PRESENT = 1 << 3,
    RR_PAGE_SWAPPED = 1 << 4, /* from rr_pagemap_read alone */
    RR_PAGE_ZERO = 1 << 5,    /* the kernel's shared page of zeros */
    RR_PAGE_HUGE = 1 << 6,
    RR_PAGE_EXCLUSIVE = 1 << 7 /* mapped by this process alone */
};

/* Gets the flags, except SWAPPED and EXCLUSIVE, of `count` units. RR_PAGE_OF_FILE is slow, and is
 * reported only if `with_files`. False if the address space is gone, or before Linux 6.7. */
bool rr_pagemap_scan(int pagemap, uintptr_t start, size_t count, bool with_files, uint8_t *flags);

/* The same on any kernel. It reports PRESENT, SWAPPED, OF_FILE and EXCLUSIVE, and marks every
 * present page WRITTEN. */
bool rr_pagemap_read(int pagemap, uintptr_t start, size_t count, uint8_t *flags);

/* The first address from `start` that is in RAM, or `end`; `start` if the kernel cannot tell. */
uintptr_t rr_pagemap_next_present(int pagemap, uintptr_t start, uintptr_t end);

/* Whether the mapping at `address` is tracked, present or not. */
bool rr_pagemap_is_tracked(int pagemap, uintptr_t address);

/* Write-protects the present pages of tracked mappings. A write costs one minor fault. */
bool rr_pagemap_write_protect(int pagemap, uintptr_t start, size_t size);

/* The physical address; 0 unless the page is present and whoever opened the file has
 * CAP_SYS_ADMIN. */
uint64_t rr_pagemap_physical(int pagemap, uintptr_t address);

/* How many bytes of this process's pages are in RAM; all of them if pagemap cannot be read. */
size_t rr_os_resident(const void *start, size_t size);

#endif
