/* A file's contents: allocating disk blocks, mapping, writing and syncing. */
#include "os/file.h"

#include "os/memory.h"
#include "os/wait.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    TMPFS_TYPE = 0x01021994, /* f_type */
    LOCK_ON_FAULT = 1,       /* from mlock2(2) */
    SMALLEST_BLOCK = 512
};

uint64_t rr_file_unique(void)
{
    return rr_os_clock(CLOCK_REALTIME) ^ (uint64_t)getpid() << 40;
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

/* Checked first, since exceeding the limit raises SIGXFSZ. */
static bool is_too_long(uint64_t size)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur;
}

int rr_file_write(const rr_file_t *file, const void *from, size_t size, uint64_t offset)
{
    int error = is_too_long(offset + size) ? EFBIG : 0;
    const int state = rr_cancel_disable();
    for (size_t done = 0; done < size && error == 0;) {
        const ssize_t written =
            pwrite(file->fd, (const char *)from + done, size - done, (off_t)(offset + done));
        if (written > 0)
            done += (size_t)written;
        else if (written == 0 || errno != EINTR)
            error = written == 0 ? ENOSPC : errno;
    }
    rr_cancel_restore(state);
    return error;
}

int rr_file_fdatasync(const rr_file_t *file)
{
    return fdatasync(file->fd) == 0 ? 0 : errno;
}

int rr_file_truncate(const rr_file_t *file, uint64_t size)
{
    return ftruncate(file->fd, (off_t)size) == 0 ? 0 : errno;
}

static int refuse_if_no_space(const rr_file_t *file, uint64_t size)
{
    if (size > PTRDIFF_MAX || is_too_long(size))
        return EFBIG;
    /* Checked first, since a failing fallocate would fill the disk for a while. */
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
        int error = rr_file_read(file, bytes, length, at);
        if (error == 0)
            error = rr_file_write(file, bytes, length, at);
        if (error != 0)
            return error;
        at += length;
    }
    /* A network file system reports a full disk only at a sync. */
    return rr_file_fdatasync(file);
}

int rr_file_reserve(rr_file_t *file, uint64_t size)
{
    int error = 0;
    if (size > file->size)
        error = refuse_if_no_space(file, size);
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

void rr_file_unmap(rr_file_t *file)
{
    if (file->bytes != NULL)
        munmap(file->bytes, file->mapped);
    file->bytes = NULL;
}

/* After mlockall(MCL_FUTURE) the kernel reads in every accessible page of a new mapping. So map
 * with PROT_NONE, and switch to MLOCK_ONFAULT before granting access. MADV_DONTNEED fails only on a
 * locked mapping, which detects that case. */
static int map(rr_file_t *file, size_t length, bool writable, int flags, int fd)
{
    void *bytes = mmap(NULL, length, PROT_NONE, flags, fd, 0);
    if (bytes == MAP_FAILED)
        return errno == EINVAL ? ENODEV : errno; /* JFFS2 gives EINVAL */
    file->bytes = bytes;
    file->mapped = length;
    if (madvise(bytes, rr_os_page_size(), MADV_DONTNEED) != 0 && errno == EINVAL)
        (void)syscall(SYS_mlock2, bytes, length, LOCK_ON_FAULT);
    rr_file_set_readahead(file, false);
    return rr_file_protect(file, writable);
}

static int copy_all_but_holes(rr_file_t *file, size_t length)
{
    int error = map(file, length, true, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    for (off_t end = 0; error == 0 && (uint64_t)end < length;) {
        const off_t start = lseek(file->fd, end, SEEK_DATA);
        if (start < 0 && errno != ENXIO)
            return errno;
        if (start < 0 || (uint64_t)start >= length)
            break;
        end = lseek(file->fd, start, SEEK_HOLE);
        if (end <= start)
            return EIO;
        const size_t stop = (uint64_t)end < length ? (size_t)end : length;
        error = rr_file_read(file, file->bytes + start, stop - (size_t)start, (uint64_t)start);
    }
    return error != 0 ? error : rr_file_protect(file, false);
}

/* tmpfs allocates a page even when a hole is only read, and raises SIGBUS if it is full. */
static bool has_tmpfs_holes(const rr_file_t *file, uint64_t length)
{
    struct statfs disk;
    if (!file->has_holes || fstatfs(file->fd, &disk) != 0 || disk.f_type != TMPFS_TYPE)
        return false;
    return lseek(file->fd, 0, SEEK_HOLE) < (off_t)length;
}

int rr_file_map(rr_file_t *file, uint64_t length, rr_map_kind_t kind)
{
    if (length > PTRDIFF_MAX)
        return EFBIG;
    rr_file_unmap(file); /* first, as two mappings may not fit the address space */
    if (kind != RR_MAP_PRIVATE)
        return map(file, (size_t)length, kind == RR_MAP_WRITE, MAP_SHARED, file->fd);
    if (has_tmpfs_holes(file, length))
        return copy_all_but_holes(file, (size_t)length);
    return map(file, (size_t)length, false, MAP_PRIVATE | MAP_NORESERVE, file->fd);
}

int rr_file_protect(const rr_file_t *file, bool writable)
{
    const int protection = writable ? PROT_READ | PROT_WRITE : PROT_READ;
    return mprotect(file->bytes, file->mapped, protection) == 0 ? 0 : errno;
}

/* Always for the whole mapping: differing advice would split it, and msync(2) waits for the disk
 * once for each part. */
void rr_file_set_readahead(const rr_file_t *file, bool reads_ahead)
{
    if (file->bytes != NULL)
        (void)madvise(file->bytes, file->mapped, reads_ahead ? MADV_NORMAL : MADV_RANDOM);
}

int rr_file_msync(const rr_file_t *file)
{
    const int state = rr_cancel_disable();
    const int error = msync(file->bytes, file->mapped, MS_SYNC) == 0 ? 0 : errno;
    rr_cancel_restore(state);
    return error;
}

void rr_file_dirty_pages(const rr_file_t *file, size_t start, size_t size)
{
    const size_t page = rr_os_page_size();
    for (size_t at = rr_align_down(start, page); at < start + size; at += page) {
        /* Not an OR with 0, which clang drops even if it is volatile. Relaxed: no value changes. */
        _Atomic uint32_t *word = (_Atomic uint32_t *)(void *)(file->bytes + at);
        uint32_t seen = atomic_load_explicit(word, memory_order_relaxed);
        while (!atomic_compare_exchange_weak_explicit(word, &seen, seen, memory_order_relaxed,
                                                      memory_order_relaxed))
            continue;
    }
}
