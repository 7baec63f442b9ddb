/* Calls on file descriptors. */
#include "os/descriptor.h"

#include "os/call.h"
#include "os/text.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>

enum {
    LOG_MODE = 0640,
    DO_NOT_SYNC = 0x4000, /* statx */
    BASIC_STATS = 0x7FF,
    DIRECT_ALIGNMENT = 0x2000
};

int rr_os_open(int directory, const char *name, int flags)
{
    return (int)RR_SYSCALL(SYS_openat, directory, name, flags | O_CLOEXEC | O_LARGEFILE, LOG_MODE);
}

int rr_os_open_log(const char *name, bool follows)
{
    return rr_os_open(AT_FDCWD, name,
                      O_WRONLY | O_CREAT | O_APPEND | O_NOCTTY | O_NONBLOCK |
                          (follows ? 0 : O_NOFOLLOW));
}

static rr_text_t path_of(int fd)
{
    rr_text_t path = {.fd = -1};

    rr_text_string(&path, "/proc/self/fd/");
    rr_text_number(&path, (unsigned)fd, 0);
    return path;
}

int rr_os_reopen(int fd, int flags)
{
    const int copy = rr_os_open(AT_FDCWD, path_of(fd).buffer, flags | O_NOATIME);

    return copy != -EPERM ? copy : rr_os_open(AT_FDCWD, path_of(fd).buffer, flags);
}

bool rr_os_set_direct(int fd, bool on)
{
    const int saved = errno, flags = fcntl(fd, F_GETFL);
    const bool done = fcntl(fd, F_SETFL, on ? flags | O_DIRECT : flags & ~O_DIRECT) == 0;

    errno = saved;
    return done;
}

void rr_os_close(int fd)
{
    if (fd >= 0)
        (void)RR_SYSCALL(SYS_close, fd);
}

/* preadv and pwritev take the offset as the same two words on every architecture. */
static long transfer(long call, int fd, const void *bytes, size_t size, uint64_t offset)
{
    const struct iovec piece = {(void *)(uintptr_t)bytes, size};
    return RR_SYSCALL(call, (long)fd, &piece, 1L, (long)offset, (long)(offset >> 32));
}

long rr_os_read_at(int fd, void *to, size_t size, uint64_t offset)
{
    return transfer(SYS_preadv, fd, to, size, offset);
}

long rr_os_write_at(int fd, const void *from, size_t size, uint64_t offset)
{
    return transfer(SYS_pwritev, fd, from, size, offset);
}

static long terminated(char *text, long length)
{
    text[length > 0 ? length : 0] = '\0';
    return length;
}

long rr_os_read_link(int directory, const char *name, char *text, size_t size)
{
    return terminated(text, RR_SYSCALL(SYS_readlinkat, directory, name, text, size - 1));
}

long rr_os_fd_path(int fd, char *text, size_t size)
{
    return rr_os_read_link(AT_FDCWD, path_of(fd).buffer, text, size);
}

long rr_os_read_attribute(const char *path, const char *name, char *text, size_t size)
{
    return terminated(text, RR_SYSCALL(SYS_getxattr, path, name, text, size - 1));
}

/* struct statx, which not every C library declares. */
typedef struct {
    uint32_t before_owner[5], owner, group;
    uint16_t mode;
    uint64_t inode, before_change[7];
    int64_t change_seconds;
    uint32_t change_nanoseconds, before_device[5], major, minor, system_major, system_minor;
    uint32_t before_alignment[3], direct_alignment;
    uint64_t rest[12];
} statx_t;

_Static_assert(sizeof(statx_t) == 256, "the kernel fills this many bytes");

int rr_os_stat(int directory, const char *name, rr_os_stat_t *info)
{
    const int64_t second = 1000000000;
    const int saved = errno;
    statx_t found;
    struct stat plain;

    if (RR_SYSCALL(SYS_statx, directory, name, AT_EMPTY_PATH | DO_NOT_SYNC,
                   BASIC_STATS | DIRECT_ALIGNMENT, &found) == 0) {
        *info = (rr_os_stat_t){found.mode,
                               found.owner,
                               found.major,
                               found.minor,
                               found.inode,
                               makedev(found.system_major, found.system_minor),
                               found.change_seconds * second + found.change_nanoseconds,
                               found.direct_alignment != 0};
        return 0;
    }
    const int error = fstatat(directory, name, &plain, AT_EMPTY_PATH) == 0 ? 0 : errno;
    if (error == 0)
        *info = (rr_os_stat_t){plain.st_mode,
                               plain.st_uid,
                               major(plain.st_rdev),
                               minor(plain.st_rdev),
                               plain.st_ino,
                               plain.st_dev,
                               plain.st_ctim.tv_sec * second + plain.st_ctim.tv_nsec,
                               false};
    errno = saved;
    return -error;
}

void rr_os_drop_cache(int fd, uint64_t offset, size_t size)
{
    (void)posix_fadvise(fd, (off_t)offset, (off_t)size, POSIX_FADV_DONTNEED);
}

int rr_os_each_numeric_entry(int directory, rr_numeric_entry_fn *visit, void *context)
{
    typedef struct {
        uint64_t inode, offset;
        uint16_t length;
        char type, name[];
    } entry_t;
    _Alignas(entry_t) char buffer[4096];
    long size;

    while ((size = RR_SYSCALL(SYS_getdents64, directory, buffer, sizeof buffer)) > 0) {
        for (long at = 0; at < size;) {
            const entry_t *const entry = (const entry_t *)(void *)(buffer + at);
            const char *digits = entry->name;
            if (*digits >= '0' && *digits <= '9' &&
                !visit(context, entry->name, (uint32_t)rr_text_parse_number(&digits, 10)))
                return 0;
            at += entry->length;
        }
    }
    return (int)size;
}
