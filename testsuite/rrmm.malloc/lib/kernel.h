/* Stands between the allocator and the kernel, in a test linked with kernel.flags. It counts the
 * memory system calls, makes chosen ones fail, and can play a kernel with larger pages. */
#ifndef TEST_KERNEL_H
#define TEST_KERNEL_H

#include "cases.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <sys/mman.h>

enum system_call {
    CALL_MMAP,
    CALL_MUNMAP,
    CALL_MREMAP,
    CALL_MADVISE,
    CALL_MPROTECT,
    CALL_SBRK,
    CALL_KINDS
};

/* The counters order nothing, so they are relaxed; the rest is set before any thread starts. */
static struct {
    _Atomic size_t calls[CALL_KINDS], all_calls, refusals;
    unsigned refused_kinds;                 /* a bit for each kind that always fails */
    size_t fail_from, fail_before;          /* the calls numbered in this range fail */
    size_t page;                            /* the page size to play, or 0 */
    void (*watch)(size_t size, int advice); /* NULL, or told of each call; -1 unless madvise */
} kernel;

/* With 64-bit file offsets, which configure turns on, glibc's name for mmap is mmap64. */
#ifdef __GLIBC__
#define real_mmap __real_mmap64
#else
#define real_mmap __real_mmap
#endif

void *real_mmap(void *start, size_t size, int protection, int flags, int fd, off_t offset);
int __real_munmap(void *start, size_t size);
void *__real_mremap(void *start, size_t size, size_t new_size, int flags, ...);
int __real_madvise(void *start, size_t size, int advice);
int __real_mprotect(void *start, size_t size, int protection);
void *__real_sbrk(intptr_t increment);
long __real_sysconf(int name);

static bool refused(enum system_call kind)
{
    if (kernel.watch != NULL && kind != CALL_MADVISE)
        kernel.watch(0, -1);
    atomic_fetch_add_explicit(&kernel.calls[kind], 1, memory_order_relaxed);
    const size_t number = atomic_fetch_add_explicit(&kernel.all_calls, 1, memory_order_relaxed);
    if ((kernel.refused_kinds >> kind & 1) == 0 &&
        (number < kernel.fail_from || number >= kernel.fail_before))
        return false;
    atomic_fetch_add_explicit(&kernel.refusals, 1, memory_order_relaxed);
    errno = kind == CALL_MADVISE ? EINVAL : ENOMEM;
    return true;
}

/* As a kernel with large pages would, this wants the start aligned and rounds the size up. */
static size_t whole_pages(const void *start, size_t size)
{
    if (kernel.page == 0)
        return size;
    CHECK((uintptr_t)start % kernel.page == 0);
    return (size + kernel.page - 1) / kernel.page * kernel.page;
}

static void *map_large_pages(size_t size, int protection, int flags)
{
    char *raw = real_mmap(NULL, size + kernel.page, protection, flags, -1, 0);
    if (raw == MAP_FAILED)
        return raw;
    const size_t head = -(uintptr_t)raw % kernel.page;
    CHECK(head == 0 || __real_munmap(raw, head) == 0);
    CHECK(__real_munmap(raw + head + size, kernel.page - head) == 0);
    return raw + head;
}

void *__wrap_mmap(void *start, size_t size, int protection, int flags, int fd, off_t offset)
{
    if (refused(CALL_MMAP))
        return MAP_FAILED;
    size = whole_pages(start, size);
    void *mapped = real_mmap(start, size, protection, flags, fd, offset);
    if (kernel.page == 0 || mapped == MAP_FAILED || (uintptr_t)mapped % kernel.page == 0)
        return mapped;
    CHECK(__real_munmap(mapped, size) == 0);
    return map_large_pages(size, protection, flags);
}

extern __typeof__(__wrap_mmap) __wrap_mmap64 __attribute__((alias("__wrap_mmap")));

int __wrap_munmap(void *start, size_t size)
{
    return refused(CALL_MUNMAP) ? -1 : __real_munmap(start, whole_pages(start, size));
}

void *__wrap_mremap(void *start, size_t size, size_t new_size, int flags, ...)
{
    if (refused(CALL_MREMAP))
        return MAP_FAILED;
    size = whole_pages(start, size);
    new_size = whole_pages(start, new_size);
    void *target = NULL;
    if ((flags & MREMAP_FIXED) != 0) {
        va_list rest;
        va_start(rest, flags);
        target = va_arg(rest, void *);
        va_end(rest);
    } else if (kernel.page != 0 && new_size > size) {
        /* There is never room to grow in place, and the new place has to be aligned. */
        errno = ENOMEM;
        if ((flags & MREMAP_MAYMOVE) == 0)
            return MAP_FAILED;
        target = map_large_pages(new_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS);
        if (target == MAP_FAILED)
            return target;
        flags |= MREMAP_FIXED;
    } else if (kernel.page != 0) {
        /* qemu would move it to a place that is not aligned; and told not to, qemu-arm 7.2 unmaps
         * what follows it. */
        CHECK(size == new_size || __real_munmap((char *)start + new_size, size - new_size) == 0);
        return start;
    }
    return __real_mremap(start, size, whole_pages(target, new_size), flags, target);
}

int __wrap_madvise(void *start, size_t size, int advice)
{
    if (kernel.watch != NULL)
        kernel.watch(size, advice);
    return refused(CALL_MADVISE) ? -1 : __real_madvise(start, whole_pages(start, size), advice);
}

int __wrap_mprotect(void *start, size_t size, int protection)
{
    if (refused(CALL_MPROTECT))
        return -1;
    return __real_mprotect(start, whole_pages(start, size), protection);
}

void *__wrap_sbrk(intptr_t increment)
{
    return increment != 0 && refused(CALL_SBRK) ? (void *)-1 : __real_sbrk(increment);
}

long __wrap_sysconf(int name)
{
    return name == _SC_PAGESIZE && kernel.page != 0 ? (long)kernel.page : __real_sysconf(name);
}

int __wrap_getpagesize(void)
{
    return (int)__wrap_sysconf(_SC_PAGESIZE);
}

#endif
