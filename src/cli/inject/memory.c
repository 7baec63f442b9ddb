/* Reads and writes the target's memory, and lists it from /proc. */
#include "cli/inject/memory.h"

#include "cli/cli.h"
#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

/* Bits of an entry in /proc/PID/pagemap. */
#define PAGE_PRESENT (UINT64_C(1) << 63)
#define PAGE_SWAPPED (UINT64_C(1) << 62)
#define PAGE_SHARED  (UINT64_C(1) << 61)

/* A larger mapping is a sanitizer's shadow or the like, and would take minutes just to list. */
#define LARGEST_MAPPING (UINT64_C(1) << 41)

enum {
    PAGEMAP_BATCH = 4096
};

/* The main thread no longer names the memory once it has left, so go through a living one. */
static pid_t some_thread(const rr_target_t *target)
{
    return target->thread_count != 0 ? target->threads[0].id : target->pid;
}

static size_t bytes_moved(ssize_t result)
{
    if (result < 0 && errno != EFAULT && errno != ESRCH)
        rr_cli_fail("cannot reach the program's memory");
    return result < 0 ? 0 : (size_t)result;
}

size_t rr_target_read(const rr_target_t *target, uintptr_t address, void *to, size_t size)
{
    const struct iovec here = {to, size}, there = {(void *)address, size};
    return bytes_moved(process_vm_readv(some_thread(target), &here, 1, &there, 1, 0));
}

bool rr_target_write(const rr_target_t *target, uintptr_t address, void *from, size_t size)
{
    const struct iovec here = {from, size}, there = {(void *)address, size};
    return bytes_moved(process_vm_writev(some_thread(target), &here, 1, &there, 1, 0)) == size;
}

/* A descriptor, or -1 if the target is ending. */
static int open_proc(const rr_target_t *target, const char *name)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", (int)some_thread(target), name);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT && access("/proc/self/pagemap", F_OK) != 0)
        rr_cli_fail("cannot look for heaps without /proc/self/pagemap");
    if (fd < 0) {
        /* Tells a target that is closed to us from one whose memory has just gone. */
        char byte;
        rr_target_read(target, 0, &byte, sizeof byte);
    }
    return fd;
}

/* Fetches the entries of up to `count` pages, and tells how many. */
static size_t read_pagemap(const rr_target_t *target, uintptr_t address, uint64_t *entries,
                           size_t count)
{
    /* The file stays with the address space that it was opened on. */
    static int fd = -1;
    static unsigned opened_at_exec;
    if (fd < 0 || opened_at_exec != target->execs) {
        if (fd >= 0)
            close(fd);
        fd = open_proc(target, "pagemap");
        opened_at_exec = target->execs;
    }
    const off_t place = (off_t)(address / rr_os_page_size()) * (off_t)sizeof *entries;
    const ssize_t size = fd < 0 ? -1 : pread(fd, entries, count * sizeof *entries, place);
    return size < 0 ? 0 : (size_t)size / sizeof *entries;
}

bool rr_target_is_shared(const rr_target_t *target, uintptr_t address)
{
    uint64_t entry;
    return read_pagemap(target, address, &entry, 1) == 0 || (entry & PAGE_SHARED) != 0;
}

static bool is_touched(uint64_t entry)
{
    return (entry & (PAGE_PRESENT | PAGE_SWAPPED)) != 0 && (entry & PAGE_SHARED) == 0;
}

static void visit_mapping(const rr_target_t *target, uintptr_t start, uintptr_t end,
                          rr_pages_fn *visit, void *context)
{
    const size_t page = rr_os_page_size();
    uint64_t entries[PAGEMAP_BATCH];
    while (start < end) {
        const size_t count =
            read_pagemap(target, start, entries, rr_min((end - start) / page, PAGEMAP_BATCH));
        if (count == 0)
            return;
        for (size_t i = 0; i < count; i++) {
            const size_t first = i;
            while (i < count && is_touched(entries[i]))
                i++;
            if (i > first)
                visit(context, start + first * page, (i - first) * page);
        }
        start += count * page;
    }
}

void rr_target_each_run(const rr_target_t *target, rr_pages_fn *visit, void *context)
{
    const int fd = open_proc(target, "maps");
    if (fd < 0)
        return;
    FILE *maps = fdopen(fd, "r");
    if (maps == NULL)
        rr_cli_fail("cannot list the program's memory");
    char *line = NULL;
    size_t room = 0;
    while (getline(&line, &room, maps) > 0) {
        uint64_t start, end;
        char mode[sizeof "rw-p"];
        if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s", &start, &end, mode) == 3 &&
            mode[0] == 'r' && mode[1] == 'w' && mode[3] == 'p' && end - start <= LARGEST_MAPPING &&
            end == (uintptr_t)end)
            visit_mapping(target, (uintptr_t)start, (uintptr_t)end, visit, context);
    }
    free(line);
    fclose(maps);
}
