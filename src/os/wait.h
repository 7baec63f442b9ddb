/* Clocks, futexes, sleep and thread cancellation. No call here allocates, none but rr_cancel_point
 * is a cancellation point, and only a failing rr_os_coarse_clock_ms changes errno. */
#ifndef RR_OS_WAIT_H
#define RR_OS_WAIT_H

#include "os/compiler.h"

#include <time.h>

#define RR_MICROSECOND UINT64_C(1000)
#define RR_MILLISECOND UINT64_C(1000000)
#define RR_SECOND      UINT64_C(1000000000)

/* A clock in nanoseconds, by a system call: tools such as faketime replace the C library's. */
uint64_t rr_os_clock(clockid_t clock);

/* Monotonic milliseconds, in steps of the kernel's tick. It costs a few nanoseconds. */
uint64_t rr_os_coarse_clock_ms(void);

/* The process-private operations of futex(2); musl ships no kernel headers. */
typedef enum {
    RR_FUTEX_WAIT = 128,
    RR_FUTEX_WAKE = 129,
    RR_FUTEX_LOCK_PI = 134,
    RR_FUTEX_UNLOCK_PI = 135
} rr_futex_op_t;

/* The kernel's result, or a negative errno value. The timeout is a duration for WAIT, and a time on
 * CLOCK_REALTIME for LOCK_PI. */
long rr_futex(const void *word, rr_futex_op_t operation, uint32_t value, uint64_t timeout_ns);

/* FUTEX_WAIT: sleeps for at most `nanoseconds`, and only if the 32 bits at `word` equal `seen`. */
void rr_wait_on(const void *word, uint32_t seen, uint64_t nanoseconds);
void rr_wait_wake_all(const void *word);

/* A signal may end it early. */
void rr_wait_sleep(uint64_t nanoseconds);

/* Sleeps until rr_os_coarse_clock_ms advances, or for 20 ms if it does not. */
void rr_wait_for_tick(void);

/* Disable cancellation, and restore the state that the first call returned. */
int rr_cancel_disable(void);
void rr_cancel_restore(int state);

/* Acts on a request to cancel the thread, if there is one. */
void rr_cancel_point(void);

#endif
