/* A fake kernel behind the monitor's calls, with one page of one process. It models what Linux does
 * to a page's write protection. Before each call it runs `before_call`, which may make things
 * happen to the page. Link with kernel.flags. */
#ifndef TEST_PROTECT_KERNEL_H
#define TEST_PROTECT_KERNEL_H

#include "check.h"
#include "os/process.h"
#include "protect/monitor/faults.h"
#include "protect/monitor/pins.h"
#include "protect/monitor/visit.h"

#include <string.h>
#include <sys/uio.h>

#define ADDRESS ((uintptr_t)RR_CHUNK_SIZE)

typedef enum {
    CALL_OTHER,
    CALL_WRITE
} call_t;

static void before_call(call_t call);
static void before_repair(size_t at, uint8_t value);

static struct {
    rr_page_t page;
    bool is_present, is_swapped, is_zero_page, is_exclusive;
    bool is_registered;
    bool is_marked;    /* what PAGEMAP_SCAN calls unwritten */
    bool is_protected; /* a write faults; a mark can outlast this where the mapping is unregistered
                        */
    bool is_pinned;
    uint64_t now;
    unsigned corrected, uncorrectable;
} kernel;

static void fault_for_reading(void)
{
    if (!kernel.is_present && !kernel.is_swapped)
        kernel.is_zero_page = true;
    kernel.is_present = true;
    kernel.is_swapped = false;
}

static void fault_for_writing(void)
{
    if (kernel.is_protected && kernel.is_registered)
        kernel.is_marked = false;
    kernel.is_present = kernel.is_exclusive = true;
    kernel.is_protected = kernel.is_swapped = kernel.is_zero_page = false;
}

static void drop_page(void)
{
    kernel.page = (rr_page_t){0};
    kernel.is_present = kernel.is_swapped = kernel.is_zero_page = false;
    kernel.is_marked = kernel.is_protected = kernel.is_pinned = false;
}

#define FAKE(name) __typeof__(name) __wrap_##name

FAKE(rr_pagemap_scan);
bool __wrap_rr_pagemap_scan(int pagemap, uintptr_t start, size_t count, bool files, uint8_t *flags)
{
    (void)pagemap, (void)files;
    before_call(CALL_OTHER);
    CHECK(start == ADDRESS && count == 1);
    *flags = !kernel.is_present
                 ? 0
                 : (uint8_t)(RR_PAGE_PRESENT | (kernel.is_registered ? RR_PAGE_TRACKED : 0) |
                             (kernel.is_marked ? 0 : RR_PAGE_WRITTEN) |
                             (kernel.is_zero_page ? RR_PAGE_ZERO : 0));
    return true;
}

FAKE(rr_pagemap_read);
bool __wrap_rr_pagemap_read(int pagemap, uintptr_t start, size_t count, uint8_t *flags)
{
    (void)pagemap, (void)start, (void)count;
    *flags = kernel.is_exclusive ? RR_PAGE_EXCLUSIVE : 0;
    return true;
}

/* A page that has the mark is left as it is. */
FAKE(rr_pagemap_write_protect);
bool __wrap_rr_pagemap_write_protect(int pagemap, uintptr_t start, size_t size)
{
    (void)pagemap, (void)start, (void)size;
    before_call(CALL_OTHER);
    if (kernel.is_registered && kernel.is_present && !kernel.is_marked)
        kernel.is_marked = kernel.is_protected = true;
    return true;
}

FAKE(rr_pagemap_is_tracked);
bool __wrap_rr_pagemap_is_tracked(int pagemap, uintptr_t address)
{
    (void)pagemap, (void)address;
    before_call(CALL_OTHER);
    return kernel.is_registered;
}

FAKE(rr_pagemap_next_present);
uintptr_t __wrap_rr_pagemap_next_present(int pagemap, uintptr_t start, uintptr_t end)
{
    (void)pagemap;
    return kernel.is_present ? start : end;
}

int __wrap_rr_uffd_register(int fd, uintptr_t start, size_t size);
int __wrap_rr_uffd_register(int fd, uintptr_t start, size_t size)
{
    (void)fd, (void)start, (void)size;
    before_call(CALL_OTHER);
    kernel.is_registered = true;
    return 0;
}

int __wrap_rr_uffd_unprotect(int fd, uintptr_t start, size_t size);
int __wrap_rr_uffd_unprotect(int fd, uintptr_t start, size_t size)
{
    (void)fd, (void)start, (void)size;
    before_call(CALL_OTHER);
    kernel.is_marked &= !kernel.is_registered;
    return kernel.is_registered ? 0 : 1;
}

size_t __wrap_rr_remote_read(int memory, void *to, uint64_t address, size_t size);
size_t __wrap_rr_remote_read(int memory, void *to, uint64_t address, size_t size)
{
    (void)memory;
    if (size == sizeof kernel.page) /* the others only look for a ring */
        before_call(CALL_OTHER);
    CHECK(address == ADDRESS && size <= sizeof kernel.page);
    fault_for_reading();
    memcpy(to, &kernel.page, size);
    return size;
}

bool __wrap_rr_remote_readv(uint32_t pid, const struct iovec *here, const struct iovec *there,
                            size_t count);
bool __wrap_rr_remote_readv(uint32_t pid, const struct iovec *here, const struct iovec *there,
                            size_t count)
{
    (void)pid, (void)count;
    return __wrap_rr_remote_read(0, here->iov_base, (uintptr_t)there->iov_base, there->iov_len) !=
           0;
}

size_t __wrap_rr_remote_write(int memory, const void *from, uint64_t address, size_t size);
size_t __wrap_rr_remote_write(int memory, const void *from, uint64_t address, size_t size)
{
    const size_t at = (size_t)(address - ADDRESS);

    (void)memory;
    before_call(CALL_WRITE);
    for (size_t i = 0; i < size; i++)
        before_repair(at + i, ((const uint8_t *)from)[i]);
    fault_for_writing();
    memcpy(kernel.page.bytes + at, from, size);
    return size;
}

FAKE(rr_os_clock);
uint64_t __wrap_rr_os_clock(clockid_t clock)
{
    return clock == CLOCK_MONOTONIC ? kernel.now : 0;
}

uint32_t __wrap_rr_os_effective_uid(void);
uint32_t __wrap_rr_os_effective_uid(void)
{
    return 1;
}

FAKE(rr_client_refresh);
void __wrap_rr_client_refresh(rr_client_t *client, uint64_t age)
{
    (void)client, (void)age;
}

FAKE(rr_mappings_refresh);
bool __wrap_rr_mappings_refresh(rr_client_t *client)
{
    static rr_mapping_t mapping;
    static char name[1];

    mapping = (rr_mapping_t){
        .line = {ADDRESS, ADDRESS + sizeof kernel.page, .readable = true, .writable = true},
        .kind = RR_MAPPING_DATA};
    client->mappings.list = (rr_array_t){&mapping, 1, 0};
    client->mappings.names = (rr_array_t){name, 1, 0};
    return true;
}

FAKE(rr_pins_examine);
rr_pins_t __wrap_rr_pins_examine(rr_client_t *client)
{
    (void)client;
    before_call(CALL_OTHER);
    return kernel.is_pinned ? RR_PINS_POSSIBLE : RR_PINS_NONE;
}

FAKE(rr_faults_corrected);
void __wrap_rr_faults_corrected(rr_client_t *client, const rr_fault_site_t *site,
                                const uint8_t *found, const uint8_t *right, size_t size)
{
    (void)client, (void)site, (void)found, (void)right, (void)size;
    kernel.corrected++;
}

FAKE(rr_faults_uncorrectable);
void __wrap_rr_faults_uncorrectable(rr_client_t *client, const rr_fault_site_t *site, bool covered)
{
    (void)client, (void)site, (void)covered;
    kernel.uncorrectable++;
}

#endif
