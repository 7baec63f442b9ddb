/* What the library asks of its process: settings, time and output. */
#include "os/process.h"

#include <errno.h>
#include <sys/auxv.h>
#include <time.h>
#include <unistd.h>

/* Reads environ itself: a preloaded getenv may allocate, and malloc asks before it is ready. */
const char *rr_os_setting(const char *name)
{
    const int saved = errno;
    const bool privileged = getauxval(AT_SECURE) != 0;
    errno = saved;
    if (privileged || environ == NULL)
        return NULL;
    for (char **entry = environ; *entry != NULL; entry++) {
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
