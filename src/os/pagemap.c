/* Reads pagemap with the PAGEMAP_SCAN ioctl, or as 64-bit entries. The ioctl's category bits have
 * the values of RR_PAGE_*. */
#include "os/pagemap.h"

#include "os/call.h"
#include "os/descriptor.h"
#include "os/memory.h"

#include <string.h>
#include <sys/ioctl.h>

#define ENTRY_PRESENT   (UINT64_C(1) << 63)
#define ENTRY_SWAPPED   (UINT64_C(1) << 62)
#define ENTRY_OF_FILE   (UINT64_C(1) << 61)
#define ENTRY_EXCLUSIVE (UINT64_C(1) << 56)
#define ENTRY_FRAME     ((UINT64_C(1) << 55) - 1)

typedef struct {
    uint64_t start, end, flags;
} run_t;

/* struct pm_scan_arg */
typedef struct {
    uint64_t size, write_protect, start, end, walk_end, runs, run_count, max_pages;
    uint64_t inverted, required, any_of, reported;
} scan_t;

/* The number of runs, or a negative errno value. */
static long scan(int pagemap, scan_t request, run_t *runs, size_t count)
{
    memset(runs, 0, sizeof *runs);
    request.size = sizeof request;
    request.runs = (uintptr_t)runs;
    request.run_count = count;
    return RR_SYSCALL(SYS_ioctl, pagemap, _IOWR('f', 16, scan_t), &request);
}

bool rr_pagemap_scan(int pagemap, uintptr_t start, size_t count, bool with_files, uint8_t *flags)
{
    const uint64_t reported = RR_PAGE_TRACKED | RR_PAGE_WRITTEN | RR_PAGE_PRESENT | RR_PAGE_ZERO |
                              RR_PAGE_HUGE | (with_files ? RR_PAGE_OF_FILE : 0);
    run_t runs[RR_PAGEMAP_MAX_UNITS];
    const long found = scan(pagemap,
                            (scan_t){.start = start,
                                     .end = (uint64_t)start + count * RR_PAGEMAP_UNIT,
                                     .required = RR_PAGE_PRESENT,
                                     .reported = reported},
                            runs, count);

    memset(flags, 0, count);
    for (long i = 0; i < found; i++) {
        const size_t first = (size_t)(runs[i].start - start) / RR_PAGEMAP_UNIT;
        const size_t end = rr_min((size_t)(runs[i].end - start) / RR_PAGEMAP_UNIT, count);

        memset(flags + first, (int)runs[i].flags, end - first);
    }
    return found >= 0;
}

static bool read_entries(int pagemap, uintptr_t page, size_t count, uint64_t *entries)
{
    const size_t size = count * sizeof *entries;

    return rr_os_read_at(pagemap, entries, size, (uint64_t)page * sizeof *entries) == (long)size;
}

bool rr_pagemap_read(int pagemap, uintptr_t start, size_t count, uint8_t *flags)
{
    const unsigned shift = rr_log2(rr_os_page_size());
    const uintptr_t first = start >> shift, last = (start + count * RR_PAGEMAP_UNIT - 1) >> shift;
    uint64_t entries[RR_PAGEMAP_MAX_UNITS];
    const bool done = read_entries(pagemap, first, last - first + 1, entries);

    for (size_t i = 0; i < count; i++) {
        const uint64_t entry = done ? entries[((start + i * RR_PAGEMAP_UNIT) >> shift) - first] : 0;

        flags[i] = (entry & ENTRY_PRESENT) == 0
                       ? ((entry & ENTRY_SWAPPED) != 0 ? RR_PAGE_SWAPPED : 0)
                       : (uint8_t)(RR_PAGE_PRESENT | RR_PAGE_WRITTEN |
                                   ((entry & ENTRY_OF_FILE) != 0 ? RR_PAGE_OF_FILE : 0) |
                                   ((entry & ENTRY_EXCLUSIVE) != 0 ? RR_PAGE_EXCLUSIVE : 0));
    }
    return done;
}

uintptr_t rr_pagemap_next_present(int pagemap, uintptr_t start, uintptr_t end)
{
    run_t run;
    const long found = scan(pagemap,
                            (scan_t){.start = start,
                                     .end = end,
                                     .max_pages = 1,
                                     .inverted = RR_PAGE_ZERO,
                                     .required = RR_PAGE_PRESENT | RR_PAGE_ZERO,
                                     .reported = RR_PAGE_PRESENT},
                            &run, 1);

    return found < 0 ? start : found == 0 ? end : (uintptr_t)run.start;
}

bool rr_pagemap_is_tracked(int pagemap, uintptr_t address)
{
    const scan_t request = {.start = address,
                            .end = (uint64_t)address + rr_os_page_size(),
                            .required = RR_PAGE_TRACKED,
                            .reported = RR_PAGE_TRACKED};
    run_t run;

    return scan(pagemap, request, &run, 1) == 1;
}

/* Without an output buffer, the kernel would write-protect absent pages too. */
bool rr_pagemap_write_protect(int pagemap, uintptr_t start, size_t size)
{
    const scan_t request = {.write_protect = 1,
                            .start = start,
                            .end = (uint64_t)start + size,
                            .required = RR_PAGE_PRESENT,
                            .reported = RR_PAGE_PRESENT};
    run_t runs[RR_PAGEMAP_MAX_UNITS / 2];

    return scan(pagemap, request, runs, rr_min(size / RR_PAGEMAP_UNIT, RR_COUNT(runs))) >= 0;
}

uint64_t rr_pagemap_physical(int pagemap, uintptr_t address)
{
    const size_t size = rr_os_page_size();
    uint64_t entry;

    if (!read_entries(pagemap, address / size, 1, &entry) || (entry & ENTRY_PRESENT) == 0 ||
        (entry & ENTRY_FRAME) == 0)
        return 0;
    return (entry & ENTRY_FRAME) * size + address % size;
}

/* mincore would be simpler, but is not among the calls that sandboxes usually allow. */
size_t rr_os_resident(const void *start, size_t size)
{
    const size_t page = rr_os_page_size(), pages = size / page;
    const int pagemap = rr_os_open(AT_FDCWD, "/proc/self/pagemap", O_RDONLY);
    uint64_t entries[RR_PAGEMAP_MAX_UNITS / 2];
    size_t resident = size;

    for (size_t done = 0; pagemap >= 0 && done < pages; done += RR_COUNT(entries)) {
        const size_t count = rr_min(pages - done, RR_COUNT(entries));

        if (!read_entries(pagemap, (uintptr_t)start / page + done, count, entries))
            break;
        for (size_t i = 0; i < count; i++)
            resident -= (entries[i] & ENTRY_PRESENT) == 0 ? page : 0;
    }
    rr_os_close(pagemap);
    return resident;
}
