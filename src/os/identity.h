/* Thread ids, and whether a thread is still alive. No call here allocates or changes errno. */
#ifndef RR_OS_IDENTITY_H
#define RR_OS_IDENTITY_H

#include "os/compiler.h"

#include <pthread.h>
#include <sys/types.h>

/* The clock id of a thread's CPU clock is its inverted thread id, followed by these three bits. */
enum {
    RR_OS_CLOCK_ID_SHIFT = 3,
    RR_OS_THREAD_CLOCK = 6
};

/* The caller's thread id, without a system call: libc caches it, and encodes it in the CPU clock
 * id. It is stale after a fork that bypassed libc. */
RR_INLINE uint32_t rr_os_cached_thread_id(void)
{
    clockid_t clock = 0;
    pthread_getcpuclockid(pthread_self(), &clock);
    return ~(uint32_t)clock >> RR_OS_CLOCK_ID_SHIFT;
}

typedef struct {
    pid_t process;
    clockid_t clock; /* which exists as long as the thread does */
} rr_os_thread_id_t;

/* From the kernel, and so never stale. */
rr_os_thread_id_t rr_os_thread_id(void);

/* True only if the thread is sure to be gone. */
bool rr_os_thread_has_ended(rr_os_thread_id_t thread);

#endif
