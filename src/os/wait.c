/* Time, sleep and cancellation. No call here is a cancellation point but rr_cancel_point. */
#include "os/wait.h"

#include <limits.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* From futex(2); musl ships no kernel headers. */
enum {
    WAIT_PRIVATE = 128,
    WAKE_PRIVATE = 129
};

enum {
    THOUSAND = 1000,
    MILLION = THOUSAND * THOUSAND,
    LONGEST_TICK_US = 10 * THOUSAND,
    PAUSE_US = 500
};

uint64_t rr_wait_clock(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * THOUSAND + (uint32_t)now.tv_nsec / MILLION;
}

void rr_wait_on(const void *word, uint32_t seen, unsigned microseconds)
{
    /* As SYS_futex wants it, whatever libc's time_t is. */
    const long limit[2] = {(long)(microseconds / MILLION),
                           (long)(microseconds % MILLION) * THOUSAND};
    (void)syscall(SYS_futex, word, WAIT_PRIVATE, seen, limit, NULL, 0);
}

void rr_wait_for_tick(void)
{
    const uint64_t start = rr_wait_clock();
    const uint32_t never = 0;
    for (unsigned slept = 0; slept < 2 * LONGEST_TICK_US && rr_wait_clock() == start;
         slept += PAUSE_US)
        rr_wait_on(&never, never, PAUSE_US);
}

void rr_wait_wake_all(const void *word)
{
    (void)syscall(SYS_futex, word, WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

int rr_cancel_defer(void)
{
    int state = PTHREAD_CANCEL_ENABLE;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    return state;
}

void rr_cancel_resume(int state)
{
    pthread_setcancelstate(state, &state);
}

void rr_cancel_point(void)
{
    pthread_testcancel();
}
