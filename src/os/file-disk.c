/* Reads the disk with O_DIRECT, bypassing the page cache. */
#include "os/file.h"

#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PAGES_PER_READ = 64
};

/* The kernel first writes out any of these pages that is dirty. A short read is valid only at the
 * end of the file. */
static int read_disk(const rr_file_t *file, uint8_t *to, size_t start, size_t size)
{
    ssize_t got;
    do
        got = pread(file->fd, to, rr_align_up(size, rr_os_page_size()), (off_t)start);
    while (got < 0 && errno == EINTR);
    return got < 0 ? errno : (size_t)got < size ? EIO : 0;
}

/* Another thread may have been storing to the page. If so, it changes again or now agrees. */
static bool really_differs(const rr_file_t *file, uint8_t *scratch, size_t start, size_t size)
{
    uint8_t *before = scratch + rr_os_page_size();
    memcpy(before, file->bytes + start, size);
    return read_disk(file, scratch, start, size) != 0 ||
           (memcmp(scratch, before, size) != 0 && memcmp(before, file->bytes + start, size) == 0);
}

static void compare(const rr_file_t *file, uint8_t *buffer, rr_piece_fn *differs, void *context)
{
    const size_t page = rr_os_page_size(), max = PAGES_PER_READ * page;
    for (size_t start = 0; start < file->mapped; start += max) {
        const size_t length = rr_min(max, file->mapped - start);
        const int error = read_disk(file, buffer, start, length);
        if (error == EINVAL) /* the file system accepted O_DIRECT, but not the read */
            return;
        for (size_t at = 0; at < length; at += page) {
            const size_t size = rr_min(page, length - at);
            if ((error != 0 || memcmp(buffer + at, file->bytes + start + at, size) != 0) &&
                really_differs(file, buffer + max, start + at, size))
                differs(context, start + at, size);
        }
    }
}

int rr_file_compare(const rr_file_t *file, rr_piece_fn *differs, void *context)
{
    const size_t page = rr_os_page_size();
    const int flags = fcntl(file->fd, F_GETFL);
    if (flags < 0)
        return errno;
    if (fcntl(file->fd, F_SETFL, flags | O_DIRECT) != 0)
        return errno == EINVAL ? 0 : errno;
    uint8_t *buffer = aligned_alloc(page, (PAGES_PER_READ + 2) * page);
    const int error = buffer != NULL ? 0 : ENOMEM;
    if (error == 0)
        compare(file, buffer, differs, context);
    free(buffer);
    return fcntl(file->fd, F_SETFL, flags) != 0 ? errno : error;
}

void rr_file_drop_cache(const rr_file_t *file)
{
    (void)posix_fadvise(file->fd, 0, 0, POSIX_FADV_DONTNEED);
}
