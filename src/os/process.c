/* Environment variables, the process id, random bytes and output. */
#include "os/process.h"

#include "os/call.h"
#include "os/descriptor.h"
#include "os/wait.h"

#include <errno.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Reads environ itself: a preloaded getenv may allocate, and malloc asks before it is ready. */
const char *rr_os_secure_getenv(char *const *environment, const char *name)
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

static bool constructors_have_begun;

__attribute__((constructor(101))) static void at_load(void)
{
    constructors_have_begun = true;
}

bool rr_os_libc_is_ready(void)
{
    return constructors_have_begun || getauxval(AT_BASE) != 0;
}

uint32_t rr_os_process_id(void)
{
    return (uint32_t)RR_SYSCALL(SYS_getpid);
}

int rr_os_random(void *bytes, size_t size)
{
    const int do_not_wait = 1;
    long got = RR_SYSCALL(SYS_getrandom, bytes, size, do_not_wait);
    if (got < 0) {
        const int fd = rr_os_open(AT_FDCWD, "/dev/urandom", O_RDONLY);
        got = fd < 0 ? fd : RR_SYSCALL(SYS_read, fd, bytes, size);
        rr_os_close(fd);
    }
    return got < 0 ? (int)-got : 0;
}

int rr_os_write(int fd, const char *bytes, size_t size)
{
    const int saved = errno;
    int error = 0;
    const int cancellation = rr_cancel_disable();
    while (size != 0 && error == 0) {
        const ssize_t written = write(fd, bytes, size);
        if (written >= 0) {
            bytes += written;
            size -= (size_t)written;
        } else if (errno != EINTR) {
            error = errno;
        }
    }
    rr_cancel_restore(cancellation);
    errno = saved;
    return error;
}
