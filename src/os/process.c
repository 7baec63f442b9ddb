/* What the library asks of its process: settings, time and output. */
#include "os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    LOWEST_PRIVATE_FD = 200 /* clear of the numbers that programs and scripts pick for themselves */
};

/* Reads environ itself: a preloaded getenv may allocate, and malloc asks before it is ready. */
const char *rr_os_setting(char *const *environment, const char *name)
{
    const int saved = errno;
    const bool privileged = getauxval(AT_SECURE) != 0;
    errno = saved;
    if (environment == NULL)
        environment = environ;
    if (privileged || environment == NULL)
        return NULL;
    for (char *const *entry = environment; *entry != NULL; entry++) {
        size_t i = 0;
        while (name[i] != '\0' && name[i] == (*entry)[i])
            i++;
        if (name[i] == '\0' && (*entry)[i] == '=')
            return *entry + i + 1;
    }
    return NULL;
}

uint64_t rr_os_milliseconds(void)
{
    const int saved = errno;
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    errno = saved;
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

int rr_os_write(int fd, const char *bytes, size_t size)
{
    const int saved = errno;
    int error = 0;
    while (size != 0 && error == 0) {
        const ssize_t written = write(fd, bytes, size);
        if (written >= 0) {
            bytes += written;
            size -= (size_t)written;
        } else if (errno != EINTR) {
            error = errno;
        }
    }
    errno = saved;
    return error;
}

rr_os_stderr_t rr_os_keep_stderr(void)
{
    const int saved = errno;
    rr_os_stderr_t kept = {.fd = -1};
    struct stat file;
    if (fstat(STDERR_FILENO, &file) == 0)
        kept = (rr_os_stderr_t){fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, LOWEST_PRIVATE_FD),
                                file.st_dev, file.st_ino};
    errno = saved;
    return kept;
}

int rr_os_kept_stderr(const rr_os_stderr_t *kept)
{
    const int saved = errno;
    struct stat file;
    const bool same =
        fstat(kept->fd, &file) == 0 && file.st_dev == kept->device && file.st_ino == kept->inode;
    errno = saved;
    return same ? kept->fd : STDERR_FILENO;
}
