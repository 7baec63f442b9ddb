/* What the three kinds of lock do when the word is contended or damaged.
 *
 *   mutex, spin:   FREE <--> HELD --> CONTENDED --> FREE, and a waiter is woken
 *                                         `-------> HANDOFF, which only a waiter may take
 *   pi:            0 <--> the holder's thread id, and the kernel does the rest
 *
 * Every sleep has a time limit, because damage may erase the record that a thread is waiting. */
#include "os/lock.h"

#include "os/identity.h"
#include "os/wait.h"

#include <errno.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Any two states differ in two bits of every three. Their halves are equal, so byte order does not
 * matter to the kernel. */
#define CONTENDED UINT64_C(0x6DB6DB6D6DB6DB6D)
#define HANDOFF   (RR_LOCK_HELD ^ CONTENDED)
#define GARBAGE   UINT64_MAX /* stands for any word that is not close to a valid state */

enum {
    MAX_FLIPS = 8,
    LONGEST_BURST = 16,
    SPINS = 100,          /* rounds of waiting before the first system call */
    LONG_SPINS = 3000,    /* the same, for rr_lock_acquire_long_spin */
    YIELDS = 200,         /* further rounds in which a spin lock yields, before it sleeps */
    BACKOFF_NS = 200000,  /* also how long a handoff waits to be taken */
    GRACE_BACKOFFS = 500, /* a tenth of a second */
    SLEEP_NS = 100000000
};

void rr_lock_backoff(void)
{
    rr_wait_sleep(BACKOFF_NS);
}

static void cpu_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

static bool is_correctable(uint64_t error)
{
    return error == 0 || error >> __builtin_ctzll(error) >> LONGEST_BURST == 0 ||
           __builtin_popcountll(error) <= MAX_FLIPS;
}

static uint64_t state_of(uint64_t word)
{
    static const uint64_t states[] = {RR_LOCK_FREE, RR_LOCK_HELD, CONTENDED, HANDOFF};

    if (word == RR_LOCK_HELD || word == CONTENDED)
        return word;
    for (size_t i = 0; i < RR_COUNT(states); i++)
        if (is_correctable(word ^ states[i]))
            return states[i];
    return GARBAGE;
}

static rr_lock_health_t health_of(uint64_t word)
{
    const uint64_t state = state_of(word);
    if (state == GARBAGE)
        return RR_LOCK_LOST;
    return state == word ? RR_LOCK_INTACT : RR_LOCK_REPAIRED;
}

bool rr_lock_is_damaged(const rr_lock_t *lock)
{
    /* Relaxed: a hint, which taking the lock confirms. */
    return RR_LOCK_SURVIVES_FLIPS &&
           health_of(atomic_load_explicit(&lock->word, memory_order_relaxed)) != RR_LOCK_INTACT;
}

/* Sets the word to `state` if it is still `seen`, and reports any damage that this overwrote. */
static bool replace_word(rr_lock_t *lock, uint64_t seen, uint64_t state, rr_lock_health_t *health)
{
    if (!atomic_compare_exchange_strong_explicit(&lock->word, &seen, state, memory_order_acquire,
                                                 memory_order_relaxed))
        return false;
    if (health_of(seen) > *health)
        *health = health_of(seen);
    return true;
}

static void wait_once(rr_lock_t *lock, unsigned round)
{
    if (RR_LOCK_MUTEX)
        rr_wait_on(&lock->futex, (uint32_t)CONTENDED, SLEEP_NS);
    else if (round < YIELDS)
        sched_yield();
    else
        rr_lock_backoff(); /* a yield never lets a holder of lower priority run */
}

static rr_lock_health_t wait_plain(rr_lock_t *lock, unsigned spins)
{
    rr_lock_health_t health = RR_LOCK_INTACT;
    bool has_waited = false;
    unsigned backoffs = 0;

    for (unsigned round = 0;; round += round < spins + YIELDS) {
        /* Relaxed: only a successful change takes the lock. */
        const uint64_t seen = atomic_load_explicit(&lock->word, memory_order_relaxed);
        const uint64_t state = state_of(seen);

        backoffs = state == GARBAGE ? backoffs + 1 : 0;
        if (state == RR_LOCK_FREE || (state == HANDOFF && has_waited) ||
            backoffs > GRACE_BACKOFFS) {
            /* A thread that has slept cannot know that no other is still asleep. */
            const bool is_uncontended = RR_LOCK_SPIN || (!has_waited && state == RR_LOCK_FREE);
            if (replace_word(lock, seen, is_uncontended ? RR_LOCK_HELD : CONTENDED, &health))
                return health;
        } else if (state == GARBAGE) {
            rr_lock_backoff();
        } else if (round < spins) {
            cpu_relax();
        } else if (state == HANDOFF) {
            rr_wait_on(&lock->futex, (uint32_t)HANDOFF, BACKOFF_NS);
            has_waited = true;
        } else if (seen == CONTENDED || replace_word(lock, seen, CONTENDED, &health)) {
            wait_once(lock, round - spins);
            has_waited = true;
        }
    }
}

bool rr_lock_poll(rr_lock_t *lock, unsigned *backoffs, rr_lock_health_t *health)
{
    /* Relaxed: only a successful change takes the lock. */
    const uint64_t seen = atomic_load_explicit(&lock->word, memory_order_relaxed);
    const uint64_t state = state_of(seen);

    *health = RR_LOCK_INTACT;
    *backoffs = state == GARBAGE ? *backoffs + 1 : 0;
    if (state == RR_LOCK_FREE)
        return replace_word(lock, seen, RR_LOCK_HELD, health);
    return *backoffs > GRACE_BACKOFFS &&
           replace_word(lock, seen, RR_LOCK_SPIN ? RR_LOCK_HELD : CONTENDED, health);
}

rr_lock_health_t rr_lock_wake(rr_lock_t *lock, uint64_t was)
{
    if (RR_LOCK_MUTEX)
        rr_futex(&lock->futex, RR_FUTEX_WAKE, 1, 0);
    /* The caller held the lock, so a free word means that damage zeroed it, and another thread may
     * have entered. */
    return state_of(was) == RR_LOCK_FREE ? RR_LOCK_LOST : health_of(was);
}

rr_lock_health_t rr_lock_hand_over(rr_lock_t *lock)
{
    uint64_t seen = CONTENDED;

    /* Under pi every contended release is a handoff. */
    if (RR_LOCK_PI || !atomic_compare_exchange_strong_explicit(
                          &lock->word, &seen, HANDOFF, memory_order_release, memory_order_relaxed))
        return rr_lock_release(lock);
    if (RR_LOCK_MUTEX && rr_futex(&lock->futex, RR_FUTEX_WAKE, 1, 0) == 0) {
        /* Nobody was asleep. Give a waiter that is about to sleep a moment, then cancel the
         * handoff. Relaxed: this continues the release above. */
        for (unsigned round = 0; round < SPINS; round++)
            cpu_relax();
        seen = HANDOFF;
        atomic_compare_exchange_strong_explicit(&lock->word, &seen, RR_LOCK_FREE,
                                                memory_order_relaxed, memory_order_relaxed);
    }
    return RR_LOCK_INTACT;
}

/* The kernel would wait for any task that a damaged word names, in whatever process. */
static bool is_other_thread(uint32_t id)
{
    const int saved = errno;
    const bool found = id != rr_lock_thread_id() && syscall(SYS_tgkill, getpid(), id, 0) == 0;
    errno = saved;
    return found;
}

rr_lock_health_t rr_lock_wait_pi(rr_lock_t *lock)
{
    uint32_t last = 0;
    unsigned backoffs = 0;

    for (unsigned round = 0;; round += round < SPINS) {
        const uint32_t seen = atomic_load_explicit(&lock->futex, memory_order_relaxed);

        backoffs = seen == last ? backoffs : 0;
        last = seen;
        if (seen == 0 || backoffs > GRACE_BACKOFFS) {
            if (rr_lock_take_pi(lock, seen))
                return seen == 0 ? RR_LOCK_INTACT : RR_LOCK_LOST;
        } else if (round < SPINS) {
            cpu_relax();
        } else {
            long result = -ESRCH;
            if (is_other_thread(seen & ~RR_LOCK_PI_WAITERS)) {
                result = rr_futex(&lock->futex, RR_FUTEX_LOCK_PI, 0,
                                  rr_os_clock(CLOCK_REALTIME) + SLEEP_NS);
                /* Never take the lock from a live holder, even if the futex call fails. */
                backoffs = 0;
            }
            if (result == 0) {
                /* Pairs with the release below; the kernel's own ordering is outside C. */
                (void)atomic_load_explicit(&lock->futex, memory_order_acquire);
                return RR_LOCK_INTACT;
            }
            rr_lock_backoff();
            backoffs++;
        }
    }
}

rr_lock_health_t rr_lock_wake_pi(rr_lock_t *lock)
{
    /* The kernel lets only the thread that the word names unlock it, so repair the word first. */
    const uint32_t mine = rr_lock_thread_id() | RR_LOCK_PI_WAITERS;
    const uint32_t was = atomic_exchange_explicit(&lock->futex, mine, memory_order_release);

    if (rr_futex(&lock->futex, RR_FUTEX_UNLOCK_PI, 0, 0) != 0)
        atomic_store_explicit(&lock->futex, 0, memory_order_release);
    return (was | RR_LOCK_PI_WAITERS) == mine ? RR_LOCK_INTACT : RR_LOCK_REPAIRED;
}

uint32_t rr_lock_thread_id(void)
{
    return rr_os_cached_thread_id();
}

rr_lock_health_t rr_lock_wait(rr_lock_t *lock)
{
    return RR_LOCK_PI ? rr_lock_wait_pi(lock) : wait_plain(lock, SPINS);
}

rr_lock_health_t rr_lock_spin_then_wait(rr_lock_t *lock)
{
    return RR_LOCK_PI ? rr_lock_wait_pi(lock) : wait_plain(lock, LONG_SPINS);
}
