/* Reads and writes the target's memory, and lists it from /proc. */
#include "cli/inject/memory.h"

#include "cli/cli.h"
#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

/* Bits of an entry in /proc/PID/pagemap. */
#define PAGE_PRESENT (UINT64_C(1) << 63)
#define PAGE_SWAPPED (UINT64_C(1) << 62)
#define PAGE_SHARED  (UINT64_C(1) << 61)
#define PAGE_ARMED   (UINT64_C(1) << 57)

/* A larger mapping is a sanitizer's shadow or the like, and would take minutes just to list. */
#define LARGEST_MAPPING (UINT64_C(1) << 41)

enum {
    PAGEMAP_BATCH = 4096,
    PATH_SIZE = 64
};

/* A file of /proc that stays with the address space that it was opened on. */
typedef struct {
    const char *name;
    int flags, fd;
    unsigned opened_at_exec;
} proc_file_t;

/* The main thread no longer names the memory once it has left, so go through a living one. */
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

static void name_proc(char path[PATH_SIZE], pid_t thread, const char *name)
{
    snprintf(path, PATH_SIZE, "/proc/%d/%s", (int)thread, name);
}

/* A descriptor, or -1 if the target is ending. */
static int open_proc(const rr_target_t *target, pid_t thread, const char *name, int flags)
{
    char path[PATH_SIZE];
    name_proc(path, thread, name);
    const int fd = open(path, flags | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT && access("/proc/self/pagemap", F_OK) != 0)
        rr_cli_fail("cannot list the program's memory without /proc/self/pagemap");
    if (fd < 0) {
        /* Tells a target that is closed to us from one whose memory has just gone. */
        char byte;
        rr_target_read(target, 0, &byte, sizeof byte);
    }
    return fd;
}

static int current(const rr_target_t *target, proc_file_t *file)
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
    return current(target, &pagemap);
}

/* Whether the page is present and armed, before `arm` makes it so. False without PAGEMAP_SCAN. */
static bool scan_page(const rr_target_t *target, uintptr_t page, bool arm)
{
    enum {
        TRACKED = 1,
        WRITTEN = 2,
        PRESENT = 8
    };
    uint64_t found[3] = {0};
    uint64_t request[12] = {sizeof request,
                            arm,
                            page,
                            page + rr_os_page_size(),
                            0,
                            (uintptr_t)found,
                            1,
                            0,
                            0,
                            PRESENT,
                            0,
                            TRACKED | WRITTEN};
    return ioctl(pagemap_of(target), _IOWR('f', 16, uint64_t[12]), request) == 1 &&
           found[2] == TRACKED;
}

/* One page at a time, so that only those that were armed are armed again. A write to an armed huge
 * page splits it, and leaves the rest of its small pages armed. */
bool rr_target_write(const rr_target_t *target, uintptr_t address, const void *from, size_t size)
{
    static proc_file_t memory = {"mem", O_WRONLY, -1, 0};
    for (size_t done = 0, part; done < size; done += part) {
        const uintptr_t at = address + done, page = rr_align_down(at, rr_os_page_size());
        part = rr_min(size - done, rr_os_page_size() - (at - page));
        const bool armed = scan_page(target, page, false);
        if (pwrite(current(target, &memory), (const char *)from + done, part, (off_t)at) !=
            (ssize_t)part)
            return false;
        if (armed)
            scan_page(target, page, true);
    }
    return true;
}

/* Fetches the entries of up to `count` pages, and tells how many. */
static size_t read_pagemap(const rr_target_t *target, uintptr_t address, uint64_t *entries,
                           size_t count)
{
    const off_t place = (off_t)(address / rr_os_page_size()) * (off_t)sizeof *entries;
    const ssize_t size = pread(pagemap_of(target), entries, count * sizeof *entries, place);
    return size < 0 ? 0 : (size_t)size / sizeof *entries;
}

bool rr_target_is_shared(const rr_target_t *target, uintptr_t address)
{
    uint64_t entry;
    return read_pagemap(target, address, &entry, 1) == 0 || (entry & PAGE_SHARED) != 0;
}

static bool is_monitor(const rr_target_t *target)
{
    char name[32] = "";
    const int fd = open_proc(target, target->pid, "comm", O_RDONLY);
    if (fd < 0)
        return false;
    const bool named = read(fd, name, sizeof name - 1) > 0 && strcmp(name, "rrmm-monitor\n") == 0;
    close(fd);
    return named;
}

bool rr_target_is_command(const rr_target_t *target)
{
    char path[PATH_SIZE];
    name_proc(path, some_thread(target), "exe");
    struct stat theirs, ours;
    return stat(path, &theirs) == 0 && stat("/proc/self/exe", &ours) == 0 &&
           theirs.st_dev == ours.st_dev && theirs.st_ino == ours.st_ino && !is_monitor(target);
}

/* The line ends with the stack pointer and the program counter, in or out of a system call. */
uintptr_t rr_target_stack_pointer(const rr_target_t *target, pid_t thread)
{
    char line[256] = "";
    const int fd = open_proc(target, thread, "syscall", O_RDONLY);
    if (fd < 0)
        return 0;
    char *last = read(fd, line, sizeof line - 1) > 0 ? strrchr(line, ' ') : NULL;
    close(fd);
    if (last == NULL)
        return 0;
    *last = '\0';
    const char *before = strrchr(line, ' ');
    return before != NULL ? (uintptr_t)strtoull(before, NULL, 16) : 0;
}

static bool is_wanted(uint64_t entry, rr_pages_t which)
{
    if (which == RR_PAGES_RESIDENT)
        return (entry & PAGE_PRESENT) != 0;
    return (entry & (PAGE_PRESENT | PAGE_SWAPPED)) != 0 && (entry & PAGE_SHARED) == 0;
}

void rr_target_each_run(const rr_target_t *target, const rr_mapping_t *mapping, rr_pages_t which,
                        rr_pages_fn *visit, void *context)
{
    const size_t page = rr_os_page_size();
    uint64_t entries[PAGEMAP_BATCH];
    for (uintptr_t start = mapping->start; start < mapping->end;) {
        const size_t count = read_pagemap(target, start, entries,
                                          rr_min((mapping->end - start) / page, PAGEMAP_BATCH));
        if (count == 0)
            return;
        for (size_t i = 0; i < count;) {
            const size_t first = i;
            const uint64_t armed = entries[i] & PAGE_ARMED;
            while (i < count && is_wanted(entries[i], which) && (entries[i] & PAGE_ARMED) == armed)
                i++;
            if (i > first)
                visit(context, start + first * page, (i - first) * page, armed != 0);
            else
                i++;
        }
        start += count * page;
    }
}

/* False for a mapping that is not to be visited. */
static bool parse_mapping(const char *line, rr_mapping_t *mapping)
{
    uint64_t start, end, offset, inode;
    char mode[sizeof "rw-p"];
    int name;
    if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64 " %*s %" SCNu64 " %n", &start, &end,
               mode, &offset, &inode, &name) != 5)
        return false;
    /* Such as [vdso] and [vvar]. */
    const bool of_kernel = strncmp(line + name, "[v", 2) == 0;
    *mapping = (rr_mapping_t){.start = (uintptr_t)start,
                              .end = (uintptr_t)end,
                              .writable = mode[1] == 'w',
                              .executable = mode[2] == 'x',
                              .of_file = inode != 0,
                              .starts_file = inode != 0 && offset == 0};
    return mode[0] == 'r' && mode[3] == 'p' && !of_kernel && end - start <= LARGEST_MAPPING &&
           end == (uintptr_t)end;
}

void rr_target_each_mapping(const rr_target_t *target, rr_mapping_fn *visit, void *context)
{
    const int fd = open_proc(target, some_thread(target), "maps", O_RDONLY);
    if (fd < 0)
        return;
    FILE *maps = fdopen(fd, "r");
    if (maps == NULL)
        rr_cli_fail("cannot list the program's memory");
    char *line = NULL;
    size_t room = 0;
    for (rr_mapping_t mapping; getline(&line, &room, maps) > 0;)
        if (parse_mapping(line, &mapping))
            visit(context, &mapping);
    free(line);
    fclose(maps);
}
