/* The periodic background thread, on POSIX threads. */
#include "os/thread.h"

#include "os/wait.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

enum {
    MAJORITY_THRESHOLD = 16
};

_Static_assert(sizeof(pthread_t) <= sizeof(uintptr_t), "a thread's id must fit a word");

/* Relaxed throughout: a value never changes, and pthread_create orders its first store. */
static void store_triple(struct rr_triple *triple, uintptr_t value)
{
    for (size_t i = 0; i < RR_COUNT(triple->copies); i++)
        atomic_store_explicit(&triple->copies[i], value, memory_order_relaxed);
}

/* Takes the bitwise majority, and repairs any copy that differs. */
static uintptr_t load_triple(struct rr_triple *triple)
{
    const uintptr_t a = atomic_load_explicit(&triple->copies[0], memory_order_relaxed);
    const uintptr_t b = atomic_load_explicit(&triple->copies[1], memory_order_relaxed);
    const uintptr_t c = atomic_load_explicit(&triple->copies[2], memory_order_relaxed);
    const uintptr_t value = (uintptr_t)rr_majority(a, b, c);

    if (a != b || a != c)
        store_triple(triple, value);
    return value;
}

/* Relaxed: the word guards no data. The exchange clears flipped bits, but never a request to
 * stop. */
bool rr_thread_is_stopping(struct rr_thread *thread)
{
    for (;;) {
        uint32_t seen = atomic_load_explicit(&thread->stopping, memory_order_relaxed);

        if (seen == 0 || __builtin_popcount(seen) > MAJORITY_THRESHOLD)
            return seen != 0;
        atomic_compare_exchange_strong_explicit(&thread->stopping, &seen, 0, memory_order_relaxed,
                                                memory_order_relaxed);
    }
}

static void pause_until(struct rr_thread *thread, uint64_t deadline)
{
    for (uint64_t now;
         (now = rr_os_clock(CLOCK_MONOTONIC)) < deadline && !rr_thread_is_stopping(thread);)
        rr_wait_on(&thread->stopping, 0, deadline - now);
}

static void *run(void *argument)
{
    struct rr_thread *thread = argument;

    store_triple(&thread->id,
                 (uintptr_t)pthread_self()); /* the job may need it before pthread_create returns */
    while (!rr_thread_is_stopping(thread)) {
        const uint64_t next =
            rr_os_clock(CLOCK_MONOTONIC) + load_triple(&thread->period_ms) * RR_MILLISECOND;

        (void)load_triple(&thread->process);
        (void)load_triple(&thread->id);
        ((rr_job_fn *)load_triple(&thread->job))(thread, (void *)load_triple(&thread->data));
        pause_until(thread, next);
    }
    return NULL;
}

/* A new thread inherits its mask, so no signal can reach it even for a moment. The signals of its
 * own faults stay unblocked: if blocked, they would kill the process without running its
 * handlers. */
static int create_without_signals(struct rr_thread *thread, pthread_t *id)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
    sigset_t blocked;
    sigset_t before;

    sigfillset(&blocked);
    for (size_t i = 0; i < RR_COUNT(faults); i++)
        sigdelset(&blocked, faults[i]);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    const int error = pthread_create(id, NULL, run, thread);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

int rr_thread_start(struct rr_thread *thread, const char *name, rr_job_fn *job, void *data,
                    unsigned period_ms)
{
    pthread_t id;

    store_triple(&thread->job, (uintptr_t)job);
    store_triple(&thread->data, (uintptr_t)data);
    store_triple(&thread->period_ms, period_ms);
    store_triple(&thread->process, (uintptr_t)getpid());
    atomic_init(&thread->stopping, 0);

    const int error = create_without_signals(thread, &id);
    if (error != 0)
        return error;
    store_triple(&thread->id, (uintptr_t)id);
    const int cancellation = rr_cancel_disable();
    pthread_setname_np(id, name); /* fails harmlessly without /proc */
    rr_cancel_restore(cancellation);
    return 0;
}

int rr_thread_stop(struct rr_thread *thread)
{
    const pthread_t id = (pthread_t)load_triple(&thread->id);

    if (load_triple(&thread->process) != (uintptr_t)getpid())
        return 0;
    if (pthread_equal(id, pthread_self()))
        return EDEADLK;
    atomic_store_explicit(&thread->stopping, UINT32_MAX, memory_order_relaxed);
    rr_wait_wake_all(&thread->stopping);
    const int cancellation = rr_cancel_disable();
    pthread_join(id, NULL);
    rr_cancel_restore(cancellation);
    return 0;
}
