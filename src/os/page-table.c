/* /proc/self/pagemap, and advice on pages. */
#include "os/page-table.h"

#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Newer than some systems' headers. */
enum {
    ADVICE_WIPE_ON_FORK = 18,
    ADVICE_POPULATE_WRITE = 23
};

int rr_os_entries_open(int *fd)
{
    *fd = (int)syscall(SYS_openat, AT_FDCWD, "/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    return *fd >= 0 ? 0 : errno;
}

bool rr_os_entries_read(int fd, uintptr_t start, size_t count, uint64_t *entries)
{
    const size_t size = count * sizeof *entries;
    const size_t offset = start / rr_os_page_size() * sizeof *entries;
    /* preadv takes its offset in the same two words on every processor, as pread does not. */
    const uintptr_t vector[2] = {(uintptr_t)entries, size};
    return syscall(SYS_preadv, fd, vector, 1L, offset, 0L) == (long)size;
}

static bool advise(uintptr_t start, size_t size, long advice)
{
    return syscall(SYS_madvise, start, size, advice) == 0;
}

void rr_os_claim_pages(uintptr_t start, size_t size)
{
    advise(start, size, ADVICE_POPULATE_WRITE);
}

void rr_os_forbid(uintptr_t start, size_t size)
{
    syscall(SYS_mprotect, start, size, (long)PROT_NONE);
}

bool rr_os_set_heritage(uintptr_t start, size_t size, rr_heritage_t heritage)
{
    return advise(start, size,
                  heritage == RR_CHILD_GETS_COPY    ? MADV_DOFORK
                  : heritage == RR_CHILD_GETS_ZEROS ? ADVICE_WIPE_ON_FORK
                                                    : MADV_DONTFORK);
}

/* mlockall fills a new mapping at once, unless it is inaccessible. */
void *rr_os_map_sparse(size_t size)
{
    void *start = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED)
        return NULL;
    syscall(SYS_munlock, start, size);
    advise((uintptr_t)start, size, MADV_NOHUGEPAGE);
    advise((uintptr_t)start, size, MADV_DONTDUMP);
    if (advise((uintptr_t)start, size, MADV_DONTFORK) &&
        syscall(SYS_mprotect, start, size, (long)(PROT_READ | PROT_WRITE)) == 0)
        return start;
    rr_os_unmap(start, size);
    return NULL;
}

void rr_os_drop_sparse(void *start, size_t size)
{
    if (!advise((uintptr_t)start, size, MADV_DONTNEED)) {
        syscall(SYS_munlock, start, size);
        advise((uintptr_t)start, size, MADV_DONTNEED);
    }
}
