/* Clocks, futexes, sleep and thread cancellation. The system calls take a time as two longs,
 * whatever libc's time_t is. */
#include "os/wait.h"

#include "os/call.h"

#include <limits.h>
#include <pthread.h>

#define LONGEST_TICK (10 * RR_MILLISECOND)
#define TICK_POLL    (500 * RR_MICROSECOND)

uint64_t rr_os_clock(clockid_t clock)
{
    long time[2] = {0};
    (void)RR_SYSCALL(SYS_clock_gettime, clock, time);
    return (unsigned long)time[0] * RR_SECOND + (uint64_t)time[1];
}

uint64_t rr_os_coarse_clock_ms(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * (RR_SECOND / RR_MILLISECOND) +
           (uint32_t)now.tv_nsec / (uint32_t)RR_MILLISECOND;
}

long rr_futex(const void *word, rr_futex_op_t operation, uint32_t value, uint64_t timeout_ns)
{
    const long timeout[2] = {(long)(timeout_ns / RR_SECOND), (long)(timeout_ns % RR_SECOND)};
    return RR_SYSCALL(SYS_futex, word, operation, value, timeout, NULL, 0);
}

void rr_wait_on(const void *word, uint32_t seen, uint64_t nanoseconds)
{
    (void)rr_futex(word, RR_FUTEX_WAIT, seen, nanoseconds);
}

void rr_wait_wake_all(const void *word)
{
    (void)rr_futex(word, RR_FUTEX_WAKE, INT_MAX, 0);
}

/* Not nanosleep, which is a cancellation point. */
void rr_wait_sleep(uint64_t nanoseconds)
{
    const uint32_t constant = 0;
    rr_wait_on(&constant, constant, nanoseconds);
}

void rr_wait_for_tick(void)
{
    const uint64_t start = rr_os_coarse_clock_ms();
    for (uint64_t slept = 0; slept < 2 * LONGEST_TICK && rr_os_coarse_clock_ms() == start;
         slept += TICK_POLL)
        rr_wait_sleep(TICK_POLL);
}

int rr_cancel_disable(void)
{
    int state = PTHREAD_CANCEL_ENABLE;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    return state;
}

void rr_cancel_restore(int state)
{
    pthread_setcancelstate(state, &state);
}

void rr_cancel_point(void)
{
    pthread_testcancel();
}
