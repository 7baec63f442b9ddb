/* Wrappers of ioctl and mremap, whose results the monitor's write tracking would otherwise change.
 * Without protection they only forward the call.
 *
 * Memory can be registered with one userfaultfd at a time, so the monitor must unregister what the
 * program wants to register itself. And a registered mapping does not merge with a new one beside
 * it, so mremap would fail on a range that covers both. */
#include "malloc/process.h"
#include "os/raw-calls.h"
#include "os/userfault.h"
#include "protect/client.h"
#include "protect/remap.h"

#include <dlfcn.h>
#include <errno.h>
#include <rrmm/base.h>
#include <stdarg.h>
#include <sys/mman.h>

enum {
    KEEP_SOURCE = 4, /* MREMAP_DONTUNMAP */
    ATTEMPTS = 3
};

/* Each C library declares them in its own way. Weak, since a static program may have its own. */
RRMM_API __attribute__((weak)) int rr_ioctl(int fd, unsigned long command, ...) __asm__("ioctl");
RRMM_API __attribute__((weak)) void *rr_mremap(void *start, size_t size, size_t new_size, int flags,
                                               ...) __asm__("mremap");

/* The definitions in libc, or in another wrapper. Set before there is a second thread. */
static __typeof__(rr_ioctl) *next_ioctl;
static __typeof__(rr_mremap) *next_mremap;

#ifdef PIC
/* Not at the first call, which may come from a signal handler. */
__attribute__((constructor)) static void find_next(void)
{
    next_ioctl = (__typeof__(next_ioctl))dlsym(RTLD_NEXT, "ioctl");
    next_mremap = (__typeof__(next_mremap))dlsym(RTLD_NEXT, "mremap");
}
#endif

static int forward_ioctl(int fd, unsigned long command, void *argument)
{
    return next_ioctl != NULL ? next_ioctl(fd, command, argument)
                              : rr_os_ioctl(fd, command, argument);
}

/* `range` is read only after a system call has shown that it is readable. */
static RR_COLD int register_range(int fd, unsigned long command, rr_uffd_registration_t *range)
{
    const int saved = errno;
    int result = forward_ioctl(fd, command, range);

    for (unsigned attempt = 0; attempt < ATTEMPTS && result != 0 && errno == EBUSY; attempt++) {
        if (!rr_protect_release(range->start, range->size))
            attempt = ATTEMPTS; /* one more, in case the monitor has ended */
        errno = saved;
        result = forward_ioctl(fd, command, range);
    }
    if (result == 0 && (range->mode & RR_UFFD_MODE_WRITE_PROTECT) != 0)
        (void)rr_protect_release(0, 0);
    return result;
}

int rr_ioctl(int fd, unsigned long command, ...)
{
    va_list rest;
    va_start(rest, command);
    void *const argument = va_arg(rest, void *);
    va_end(rest);

    if ((uint32_t)command == (uint32_t)RR_UFFDIO_REGISTER && rr_protect_is_on())
        return register_range(fd, command, argument);
    if ((uint32_t)command == (uint32_t)RR_UFFDIO_API && rr_protect_is_on())
        rr_protect_announce_userfaultfd();
    return forward_ioctl(fd, command, argument);
}

static void *forward_mremap(const rr_remap_t *request)
{
    return next_mremap != NULL ? next_mremap(request->start, request->size, request->new_size,
                                             request->flags, request->new_start)
                               : rr_os_mremap(request);
}

void *rr_mremap(void *start, size_t size, size_t new_size, int flags, ...)
{
    rr_remap_t request = {start, size, new_size, flags, NULL};
    va_list rest;

    va_start(rest, flags);
    if ((flags & (MREMAP_FIXED | KEEP_SOURCE)) != 0)
        request.new_start = va_arg(rest, void *);
    va_end(rest);
    return rr_process_is_protected() ? rr_remap_in_pieces(&request, forward_mremap)
                                     : forward_mremap(&request);
}
