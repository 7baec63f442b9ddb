/* Memory from the kernel: mmap and its relatives. */
#include "os/memory.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Newer than some systems' headers; a kernel that does not know one just refuses it. */
enum {
    LOCK_ON_FAULT = 1,   /* Linux 4.4 */
    ADVICE_FREE = 8,     /* Linux 4.5 */
    ADVICE_POPULATE = 23 /* Linux 5.14 */
};

_Atomic size_t rr_os_cached_page_size;

size_t rr_os_query_page_size(void)
{
    /* sysconf would bring in 64 KiB of glibc's constants, for its jump table. */
    const size_t size = (size_t)getpagesize();
    atomic_store_explicit(&rr_os_cached_page_size, size, memory_order_relaxed);
    return size;
}

static void *map(void *hint, size_t size, int flags)
{
    const int saved = errno;
    void *start =
        mmap(hint, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    errno = saved;
    return start == MAP_FAILED ? NULL : start;
}

void *rr_os_map_near(void *hint, size_t size)
{
    return map(hint, size, 0);
}

void *rr_os_map_unreserved(void *hint, size_t size)
{
    return map(hint, size, MAP_NORESERVE);
}

void *rr_os_map(size_t size)
{
    return rr_os_map_near(NULL, size);
}

/* MAP_FIXED_NOREPLACE needs Linux 4.17. */
void *rr_os_map_at(void *start, size_t size, bool *taken)
{
    void *got = rr_os_map_near(start, size);
    *taken = got != NULL && got != start;
    if (*taken)
        rr_os_unmap(got, size);
    return *taken ? NULL : got;
}

void *rr_os_map_aligned(size_t size, size_t alignment)
{
    const size_t page = rr_os_page_size();
    if (alignment <= page)
        return rr_os_map(size);
    size_t padded;
    if (__builtin_add_overflow(size, alignment - page, &padded))
        return NULL;
    char *raw = rr_os_map(padded);
    if (raw == NULL)
        return NULL;
    /* If trimming fails, only address space is wasted: those pages are never touched. */
    const size_t head = rr_align_up((uintptr_t)raw, alignment) - (uintptr_t)raw;
    if (head != 0)
        rr_os_unmap(raw, head);
    if (padded != head + size)
        rr_os_unmap(raw + head + size, padded - head - size);
    return raw + head;
}

static void *from_break(size_t size)
{
    const size_t page = rr_os_page_size();
    const uintptr_t now = (uintptr_t)sbrk(0);
    const size_t total = rr_align_up(now, page) - now + size;
    if (now == UINTPTR_MAX || total > INTPTR_MAX)
        return NULL;
    const uintptr_t got = (uintptr_t)sbrk((intptr_t)total);
    /* The program may have moved the break meanwhile, and only whole new pages are zero. */
    if (got == UINTPTR_MAX || rr_align_up(got, page) + size > got + total)
        return NULL;
    return (void *)rr_align_up(got, page);
}

void *rr_os_extend_break(size_t size)
{
    if (!RR_ARENA_SBRK)
        return NULL;
    const int saved = errno;
    void *start = from_break(size);
    errno = saved;
    return start;
}

bool rr_os_unmap(void *start, size_t size)
{
    const int saved = errno;
    const bool done = munmap(start, size) == 0;
    errno = saved;
    return done;
}

void *rr_os_remap(void *start, size_t size, size_t new_size, bool may_move)
{
    const int saved = errno;
    void *moved = mremap(start, size, new_size, may_move ? MREMAP_MAYMOVE : 0);
    errno = saved;
    return moved == MAP_FAILED ? NULL : moved;
}

static bool advise(void *start, size_t size, int advice)
{
    const int saved = errno;
    const bool done = madvise(start, size, advice) == 0;
    errno = saved;
    return done;
}

bool rr_os_purge(void *start, size_t size)
{
    return advise(start, size, MADV_DONTNEED);
}

void rr_os_populate(void *start, size_t size)
{
    advise(start, size, ADVICE_POPULATE);
}

void rr_os_advise_huge(void *start, size_t size, bool wanted)
{
    advise(start, size, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

bool rr_os_split_huge(void *page)
{
    return advise(page, rr_os_page_size(), ADVICE_FREE);
}

int rr_os_mlock(void *start, size_t size)
{
    const int saved = errno;
    const int error = mlock(start, size) == 0 ? 0 : errno;
    errno = saved;
    return error;
}

void rr_os_mlock_on_fault(void *start, size_t size)
{
    const int saved = errno;
    syscall(SYS_mlock2, start, size, LOCK_ON_FAULT);
    errno = saved;
}

void rr_os_munlock(void *start, size_t size)
{
    const int saved = errno;
    munlock(start, size);
    errno = saved;
}
