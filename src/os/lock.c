/* The three kinds of lock. Taking one has acquire order and giving it up has release order, so
 * that each holder sees all that the last one wrote. */
#include "os/lock.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* States, far apart so that a flipped bit does not turn one into another. */
#define FREE      UINT32_C(0)
#define HELD      UINT32_C(0xDB6DB6DB)
#define CONTENDED UINT32_C(0x6DB6DB6D)

/* Operations of futex(2), private to the process; musl ships no kernel headers. */
enum {
    WAIT = 128 | 0,
    WAKE = 128 | 1,
    LOCK_PI = 128 | 6,
    UNLOCK_PI = 128 | 7
};

enum {
    SPINS = 100
};

static long futex(rr_lock_t *lock, int operation, uint32_t value)
{
    const int saved = errno;
    const long result = syscall(SYS_futex, &lock->word, operation, value, NULL, NULL, 0);
    errno = saved;
    return result;
}

/* Under pi the word holds its owner's thread id. libc keeps that id, right after a fork too, and
 * encodes it in the thread's clock, which spares a system call. */
static uint32_t held_value(void)
{
    if (!RR_LOCK_PI)
        return HELD;
    clockid_t clock = 0;
    pthread_getcpuclockid(pthread_self(), &clock);
    return ~(uint32_t)clock >> 3;
}

void rr_lock_init(rr_lock_t *lock)
{
    atomic_init(&lock->word, FREE);
}

bool rr_lock_try(rr_lock_t *lock)
{
    uint32_t seen = FREE;
    return atomic_compare_exchange_strong_explicit(&lock->word, &seen, held_value(),
                                                   memory_order_acquire, memory_order_relaxed);
}

void rr_lock_acquire(rr_lock_t *lock)
{
    for (unsigned tries = 0; !rr_lock_try(lock); tries++) {
        if (tries < SPINS)
            continue;
        if (RR_LOCK_MUTEX) {
            while (atomic_exchange_explicit(&lock->word, CONTENDED, memory_order_acquire) != FREE)
                futex(lock, WAIT, CONTENDED);
            return;
        }
        if (RR_LOCK_PI && futex(lock, LOCK_PI, 0) == 0)
            return;
        sched_yield();
    }
}

void rr_lock_release(rr_lock_t *lock)
{
    if (RR_LOCK_PI) {
        uint32_t mine = held_value();
        if (!atomic_compare_exchange_strong_explicit(&lock->word, &mine, FREE, memory_order_release,
                                                     memory_order_relaxed))
            futex(lock, UNLOCK_PI, 0);
    } else if (atomic_exchange_explicit(&lock->word, FREE, memory_order_release) != HELD) {
        futex(lock, WAKE, 1);
    }
}
