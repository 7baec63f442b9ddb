/* A file's contents: the disk blocks behind them, their mapping, and their way to the disk. */
#include "os/file.h"

#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/statfs.h>
#include <time.h>
#include <unistd.h>

enum {
    TMPFS_TYPE = 0x01021994, /* f_type */
    SMALLEST_BLOCK = 512
};

uint64_t rr_file_unique(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    return ((uint64_t)now.tv_sec << 32 | (uint64_t)now.tv_nsec) ^ (uint64_t)getpid() << 40;
}

int rr_file_read(const rr_file_t *file, void *to, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t got = pread(file->fd, (char *)to + done, size - done, (off_t)(offset + done));
        if (got > 0)
            done += (size_t)got;
        else if (got == 0)
            return ENODATA;
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}

/* Trying would raise SIGXFSZ in the one case, and fill the disk for a while in the other. */
static int refuse_hopeless(const rr_file_t *file, uint64_t size)
{
    struct rlimit limit;
    if (size > PTRDIFF_MAX || (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur))
        return EFBIG;
    struct statfs disk;
    if (fstatfs(file->fd, &disk) == 0 && disk.f_blocks != 0 && disk.f_bsize > 0 &&
        (size - file->size) / (uint64_t)disk.f_bsize > disk.f_bfree)
        return ENOSPC;
    return 0;
}

/* For a file system without fallocate(2): a write to a block is what allocates it. */
static int allocate_by_writing(const rr_file_t *file, uint64_t size)
{
    if (ftruncate(file->fd, (off_t)size) != 0)
        return errno;
    for (uint64_t at = file->has_holes ? 0 : file->size; at < size;) {
        uint8_t bytes[8 * SMALLEST_BLOCK];
        const size_t length = size - at < sizeof bytes ? (size_t)(size - at) : sizeof bytes;
        const int error = rr_file_read(file, bytes, length, at);
        if (error != 0)
            return error;
        const ssize_t written = pwrite(file->fd, bytes, length, (off_t)at);
        if (written > 0)
            at += (uint64_t)written;
        else if (written == 0 || errno != EINTR)
            return written == 0 ? ENOSPC : errno;
    }
    /* A network file system tells of a full disk only now. */
    return fdatasync(file->fd) == 0 ? 0 : errno;
}

int rr_file_reserve(rr_file_t *file, uint64_t size)
{
    int error = 0;
    if (size > file->size)
        error = refuse_hopeless(file, size);
    else if (file->has_holes)
        size = file->size;
    else
        return 0;
    if (error != 0)
        return error;
    do
        error = fallocate(file->fd, 0, 0, (off_t)size) == 0 ? 0 : errno;
    while (error == EINTR);
    if (error == EOPNOTSUPP || error == ENOSYS)
        error = allocate_by_writing(file, size);
    if (error != 0)
        return size > file->size && ftruncate(file->fd, (off_t)file->size) != 0 ? errno : error;
    file->size = size;
    file->has_holes = false;
    return 0;
}

static int map(rr_file_t *file, int protection, int flags, int fd)
{
    if (file->size > PTRDIFF_MAX)
        return EFBIG;
    /* First, as the address space may have no room for two. */
    if (file->bytes != NULL)
        munmap(file->bytes, file->mapped);
    file->bytes = NULL;
    file->is_shared = false;
    void *bytes = mmap(NULL, (size_t)file->size, protection, flags, fd, 0);
    if (bytes == MAP_FAILED)
        return errno;
    file->bytes = bytes;
    file->mapped = (size_t)file->size;
    file->is_shared = flags & MAP_SHARED;
    return 0;
}

int rr_file_map_shared(rr_file_t *file)
{
    if (file->is_shared && file->mapped == file->size)
        return 0;
    return map(file, PROT_READ | PROT_WRITE, MAP_SHARED, file->fd);
}

static int copy_all_but_holes(rr_file_t *file)
{
    int error = map(file, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    for (off_t end = 0; error == 0;) {
        const off_t start = lseek(file->fd, end, SEEK_DATA);
        if (start < 0)
            return errno == ENXIO ? rr_file_protect(file, false) : errno;
        end = lseek(file->fd, start, SEEK_HOLE);
        if (end <= start || (uint64_t)end > file->size)
            return EIO;
        error = rr_file_read(file, file->bytes + start, (size_t)(end - start), (uint64_t)start);
    }
    return error;
}

int rr_file_map_private(rr_file_t *file)
{
    /* tmpfs fills a hole even to let it be read, and raises SIGBUS if it has no room. */
    struct statfs disk;
    if (file->has_holes && fstatfs(file->fd, &disk) == 0 && disk.f_type == TMPFS_TYPE)
        return copy_all_but_holes(file);
    return map(file, PROT_READ, MAP_PRIVATE | MAP_NORESERVE, file->fd);
}

int rr_file_protect(const rr_file_t *file, bool writable)
{
    const int protection = writable ? PROT_READ | PROT_WRITE : PROT_READ;
    return mprotect(file->bytes, file->mapped, protection) == 0 ? 0 : errno;
}

int rr_file_sync(const rr_file_t *file)
{
    return msync(file->bytes, file->mapped, MS_SYNC) == 0 ? 0 : errno;
}

void rr_file_touch(const rr_file_t *file)
{
    const size_t page = rr_os_page_size();
    for (size_t at = 0; at < file->mapped; at += page) {
        /* Not an OR with 0, which clang drops even if it is volatile. Relaxed: no value changes. */
        _Atomic uint32_t *word = (_Atomic uint32_t *)(void *)(file->bytes + at);
        uint32_t seen = atomic_load_explicit(word, memory_order_relaxed);
        while (!atomic_compare_exchange_weak_explicit(word, &seen, seen, memory_order_relaxed,
                                                      memory_order_relaxed))
            continue;
    }
}
