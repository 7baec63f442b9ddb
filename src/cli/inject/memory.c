/* Reads and writes the target's memory, and lists it from /proc. */
#include "cli/inject/memory.h"

#include "cli/cli.h"
#include "os/memory.h"
#include "os/pagemap.h"
#include "os/proc.h"
#include "protect/protocol.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

/* A larger mapping is a sanitizer's shadow or the like, and would take minutes just to list. */
#define LARGEST_MAPPING (UINT64_C(1) << 41)

enum {
    PATH_SIZE = 64
};

/* A /proc file that is tied to the address space it was opened on, so it is reopened after
 * execve. */
typedef struct {
    const char *name;
    int flags, fd;
    unsigned opened_at_exec;
} proc_file_t;

/* The main thread's id no longer gives access to the memory once it has exited, so use a live
 * thread. */
static pid_t some_thread(const rr_target_t *target)
{
    return target->thread_count != 0 ? target->threads[0].id : target->pid;
}

size_t rr_target_read(const rr_target_t *target, uintptr_t address, void *to, size_t size)
{
    const struct iovec here = {to, size}, there = {(void *)address, size};
    const ssize_t moved = process_vm_readv(some_thread(target), &here, 1, &there, 1, 0);
    if (moved < 0 && errno != EFAULT && errno != ESRCH)
        rr_cli_fail("cannot reach the program's memory");
    return moved < 0 ? 0 : (size_t)moved;
}

static void proc_path(char path[PATH_SIZE], pid_t thread, const char *name)
{
    snprintf(path, PATH_SIZE, "/proc/%d/%s", (int)thread, name);
}

/* A descriptor, or -1 if the target is ending. */
static int open_proc(const rr_target_t *target, pid_t thread, const char *name, int flags)
{
    char path[PATH_SIZE];
    proc_path(path, thread, name);
    const int fd = open(path, flags | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT && access("/proc/self/pagemap", F_OK) != 0)
        rr_cli_fail("cannot list the program's memory without /proc/self/pagemap");
    if (fd < 0) {
        /* Distinguishes a target that we may not access, for which this exits, from one whose
         * memory has just gone. */
        char byte;
        rr_target_read(target, 0, &byte, sizeof byte);
    }
    return fd;
}

static int current_fd(const rr_target_t *target, proc_file_t *file)
{
    if (file->fd < 0 || file->opened_at_exec != target->execs) {
        if (file->fd >= 0)
            close(file->fd);
        file->fd = open_proc(target, some_thread(target), file->name, file->flags);
        file->opened_at_exec = target->execs;
    }
    return file->fd;
}

static int pagemap_of(const rr_target_t *target)
{
    static proc_file_t pagemap = {"pagemap", O_RDONLY, -1, 0};
    return current_fd(target, &pagemap);
}

static bool is_write_protected(uint8_t flags)
{
    return (flags & (RR_PAGE_TRACKED | RR_PAGE_WRITTEN)) == RR_PAGE_TRACKED;
}

/* One page at a time, so that only pages that were write-protected are protected again. A write to
 * a protected huge page splits it, and leaves its other small pages protected. */
bool rr_target_write(const rr_target_t *target, uintptr_t address, const void *from, size_t size)
{
    static proc_file_t memory = {"mem", O_WRONLY, -1, 0};
    for (size_t done = 0, part; done < size; done += part) {
        const uintptr_t at = address + done, page = rr_align_down(at, rr_os_page_size());
        part = rr_min(size - done, rr_os_page_size() - (at - page));
        uint8_t flags;
        const bool write_protected = rr_pagemap_scan(pagemap_of(target), page, 1, false, &flags) &&
                                     is_write_protected(flags);
        if (pwrite(current_fd(target, &memory), (const char *)from + done, part, (off_t)at) !=
            (ssize_t)part)
            return false;
        if (write_protected)
            rr_pagemap_write_protect(pagemap_of(target), page, rr_os_page_size());
    }
    return true;
}

bool rr_target_is_shared(const rr_target_t *target, uintptr_t address)
{
    uint8_t flags;
    return !rr_pagemap_read(pagemap_of(target), rr_align_down(address, RR_PAGEMAP_UNIT), 1,
                            &flags) ||
           (flags & RR_PAGE_OF_FILE) != 0;
}

static bool is_monitor(const rr_target_t *target)
{
    char path[PATH_SIZE], name[PATH_SIZE];
    proc_path(path, target->pid, "comm");
    rr_proc_read_line(AT_FDCWD, path, name, sizeof name);
    return strcmp(name, RR_MONITOR_NAME) == 0;
}

bool rr_target_is_command(const rr_target_t *target)
{
    char path[PATH_SIZE];
    proc_path(path, some_thread(target), "exe");
    struct stat theirs, ours;
    return stat(path, &theirs) == 0 && stat("/proc/self/exe", &ours) == 0 &&
           theirs.st_dev == ours.st_dev && theirs.st_ino == ours.st_ino && !is_monitor(target);
}

/* The line ends with the stack pointer and the program counter, in or out of a system call. */
uintptr_t rr_target_stack_pointer(pid_t thread)
{
    char path[PATH_SIZE], line[256];
    proc_path(path, thread, "syscall");
    rr_proc_read_line(AT_FDCWD, path, line, sizeof line);
    char *last = strrchr(line, ' ');
    if (last == NULL)
        return 0;
    *last = '\0';
    const char *before = strrchr(line, ' ');
    return before != NULL ? (uintptr_t)strtoull(before, NULL, 16) : 0;
}

static bool is_wanted(uint8_t flags, rr_pages_t which)
{
    if (which == RR_PAGES_RESIDENT)
        return (flags & RR_PAGE_PRESENT) != 0;
    return (flags & (RR_PAGE_PRESENT | RR_PAGE_SWAPPED)) != 0 && (flags & RR_PAGE_OF_FILE) == 0;
}

/* Only a scan tells which pages are write-protected, and only a plain read works on every
 * kernel. */
static bool read_flags(const rr_target_t *target, uintptr_t start, size_t count, rr_pages_t which,
                       uint8_t *flags)
{
    const int pagemap = pagemap_of(target);
    return (which == RR_PAGES_RESIDENT && rr_pagemap_scan(pagemap, start, count, false, flags)) ||
           rr_pagemap_read(pagemap, start, count, flags);
}

void rr_target_each_run(const rr_target_t *target, const rr_target_mapping_t *mapping,
                        rr_pages_t which, rr_pages_fn *visit, void *context)
{
    uint8_t flags[RR_PAGEMAP_MAX_UNITS];
    for (uintptr_t start = mapping->start; start < mapping->end;) {
        const size_t count = rr_min((mapping->end - start) / RR_PAGEMAP_UNIT, RR_PAGEMAP_MAX_UNITS);
        if (!read_flags(target, start, count, which, flags))
            return;
        for (size_t i = 0; i < count;) {
            const size_t first = i;
            const bool write_protected = is_write_protected(flags[i]);
            while (i < count && is_wanted(flags[i], which) &&
                   is_write_protected(flags[i]) == write_protected)
                i++;
            if (i > first)
                visit(context, start + first * RR_PAGEMAP_UNIT, (i - first) * RR_PAGEMAP_UNIT,
                      write_protected);
            else
                i++;
        }
        start += count * RR_PAGEMAP_UNIT;
    }
}

void rr_target_each_mapping(const rr_target_t *target, rr_mapping_fn *visit, void *context)
{
    rr_proc_reader_t maps = {.fd = open_proc(target, some_thread(target), "maps", O_RDONLY)};
    if (maps.fd < 0)
        return;
    char name[RR_MAPPING_NAME];
    for (rr_mapping_line_t line; rr_proc_mapping(&maps, &line, name);) {
        /* Such as [vdso] and [vvar]. */
        const bool of_kernel = strncmp(name, "[v", 2) == 0;
        const uint64_t size = line.end - line.start;
        if (line.readable && !line.shared && !of_kernel && size <= LARGEST_MAPPING)
            visit(context,
                  &(rr_target_mapping_t){.start = line.start,
                                         .end = line.end,
                                         .writable = line.writable,
                                         .executable = line.executable,
                                         .of_file = line.inode != 0,
                                         .starts_file = line.inode != 0 && line.offset == 0});
    }
    close(maps.fd);
}
