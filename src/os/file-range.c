/* Shared open file description (OFD) locks, on bytes far past the end of the file. */
#include "os/file.h"

#include <errno.h>
#include <fcntl.h>

static struct flock lock_on(rr_file_range_t range, short type)
{
    return (struct flock){.l_type = type,
                          .l_whence = SEEK_SET,
                          .l_start = (off_t)range.start,
                          .l_len = (off_t)(range.end - range.start)};
}

int rr_file_lock_range(const rr_file_t *file, rr_file_range_t range)
{
    struct flock lock = lock_on(range, F_RDLCK);
    return fcntl(file->fd, F_OFD_SETLK, &lock) == 0 ? 0 : errno;
}

void rr_file_unlock_range(const rr_file_t *file, rr_file_range_t range)
{
    struct flock lock = lock_on(range, F_UNLCK);
    (void)fcntl(file->fd, F_OFD_SETLK, &lock);
}

rr_file_range_t rr_file_find_range(const rr_file_t *file, rr_file_range_t range)
{
    struct flock lock = lock_on(range, F_WRLCK);
    /* Ignore a lock of unlimited length: NFS emulates flock with one. */
    if (fcntl(file->fd, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_RDLCK || lock.l_len == 0)
        return (rr_file_range_t){0, 0};
    return (rr_file_range_t){(uint64_t)lock.l_start, (uint64_t)lock.l_start + (uint64_t)lock.l_len};
}
