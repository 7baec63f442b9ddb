/* What the library asks of its process: settings, time and output. */
#include "os/process.h"

#include "os/call.h"
#include "os/descriptor.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* From futex(2); musl ships no kernel headers. */
enum {
    WAIT_PRIVATE = 128,
    WAKE_PRIVATE = 129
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

static bool constructors_have_begun;

__attribute__((constructor(101))) static void at_load(void)
{
    constructors_have_begun = true;
}

bool rr_os_libc_is_ready(void)
{
    return constructors_have_begun || getauxval(AT_BASE) != 0;
}

uint64_t rr_os_milliseconds(void)
{
    const int saved = errno;
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    errno = saved;
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint64_t rr_os_clock(clockid_t clock)
{
    long time[2] = {0};
    (void)RR_SYSCALL(SYS_clock_gettime, clock, time);
    return (unsigned long)time[0] * RR_SECOND + (uint64_t)time[1];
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
    int error = 0, cancellation;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    while (size != 0 && error == 0) {
        const ssize_t written = write(fd, bytes, size);
        if (written >= 0) {
            bytes += written;
            size -= (size_t)written;
        } else if (errno != EINTR) {
            error = errno;
        }
    }
    pthread_setcancelstate(cancellation, NULL);
    errno = saved;
    return error;
}

bool rr_os_await_change(_Atomic uint32_t *word, uint32_t seen, unsigned microseconds)
{
    const int saved = errno;
    /* Laid out as SYS_futex wants it, whatever libc's time_t is. */
    const long limit[2] = {0, (long)microseconds * 1000};
    syscall(SYS_futex, word, WAIT_PRIVATE, seen, limit, NULL, 0);
    errno = saved;
    /* Relaxed: the caller reads it again before it relies on it. */
    return atomic_load_explicit(word, memory_order_relaxed) != seen;
}

void rr_os_tell_change(_Atomic uint32_t *word)
{
    const int saved = errno;
    syscall(SYS_futex, word, WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
    errno = saved;
}
