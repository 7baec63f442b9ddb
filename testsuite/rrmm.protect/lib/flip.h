/* Damage as RAM makes it, which the kernel does not count as a write. */
#ifndef TEST_FLIP_H
#define TEST_FLIP_H

#include "check.h"

#include <fcntl.h>
#include <stdbool.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#define PAGE ((size_t)4096)

/* Whether the page's writes are tracked and it has had none; `arms` makes it so afterwards. */
static inline bool scan_page(const volatile void *address, bool arms)
{
    enum {
        TRACKED = 1,
        WRITTEN = 2,
        PRESENT = 8
    };
    const uint64_t page = (uintptr_t)address / PAGE * PAGE;
    const int pagemap = open("/proc/thread-self/pagemap", O_RDONLY);
    uint64_t run[3] = {0};
    uint64_t scan[12] = {sizeof scan, arms, page, page + PAGE, 0, (uintptr_t)run,
                         1,           0,    0,    PRESENT,     0, TRACKED | WRITTEN};
    const long runs = syscall(SYS_ioctl, pagemap, _IOWR('f', 16, uint64_t[12]), scan);

    CHECK(pagemap >= 0);
    close(pagemap);
    return runs == 1 && run[2] == TRACKED;
}

static inline bool is_armed(const volatile void *start, size_t size)
{
    for (size_t at = 0; at < size; at += PAGE)
        if (!scan_page((const volatile char *)start + at, false))
            return false;
    return true;
}

/* Within a page. The monitor must not look meanwhile. */
static inline void invert(const volatile void *address, const uint8_t *masks, size_t size)
{
    const int memory = open("/proc/thread-self/mem", O_RDWR);
    const bool was_armed = scan_page(address, false);
    uint8_t bytes[PAGE];

    CHECK_EQ(pread(memory, bytes, size, (off_t)(uintptr_t)address), size);
    for (size_t i = 0; i < size; i++)
        bytes[i] ^= masks[i];
    CHECK_EQ(pwrite(memory, bytes, size, (off_t)(uintptr_t)address), size);
    close(memory);
    if (was_armed)
        scan_page(address, true);
}

static inline void flip(const volatile void *address, uint8_t mask)
{
    invert(address, &mask, 1);
}

static inline void ruin(const volatile void *page, uint64_t seed)
{
    uint8_t masks[PAGE];

    for (size_t i = 0; i < PAGE; i++)
        masks[i] = (uint8_t)next_random(&seed);
    invert(page, masks, PAGE);
}

#endif
