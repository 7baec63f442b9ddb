/* Whether the process has a single thread, where libc can tell. */
#ifndef RR_OS_SINGLE_THREADED_H
#define RR_OS_SINGLE_THREADED_H

#include "os/compiler.h"

/* A true answer holds until the caller itself starts a thread. */
#ifdef HAVE_SYS_SINGLE_THREADED_H
#include <sys/single_threaded.h>

RR_INLINE bool rr_os_is_single_threaded(void)
{
    return __libc_single_threaded != 0;
}
#else
RR_INLINE bool rr_os_is_single_threaded(void)
{
    return false;
}
#endif

#endif
