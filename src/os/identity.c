/* Asks the kernel about threads. */
#include "os/identity.h"

#include <errno.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

rr_os_thread_id_t rr_os_thread_id(void)
{
    const unsigned id = (unsigned)syscall(SYS_gettid);
    return (rr_os_thread_id_t){getpid(),
                               (clockid_t)(~id << RR_OS_CLOCK_ID_SHIFT | RR_OS_THREAD_CLOCK)};
}

bool rr_os_thread_has_ended(rr_os_thread_id_t thread)
{
    const int saved = errno;
    struct timespec used;
    /* After a fork that ran no handlers, `thread` may be the caller's own id from before the
     * fork. */
    const bool ended =
        clock_gettime(thread.clock, &used) != 0 && errno == EINVAL && thread.process == getpid();
    errno = saved;
    return ended;
}
