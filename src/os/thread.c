/* The periodic background thread, on POSIX threads. */
#include "os/thread.h"

#include <errno.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

enum {
    MS_PER_SECOND = 1000,
    NS_PER_MS = 1000000,
    NS_PER_SECOND = MS_PER_SECOND * NS_PER_MS
};

bool rr_thread_is_stopping(struct rr_thread *thread)
{
    /* Relaxed: the flag guards no data, and the mutex orders it with the pause. */
    return atomic_load_explicit(&thread->stopping, memory_order_relaxed);
}

static struct timespec from_now(unsigned milliseconds)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    time.tv_nsec += (long)(milliseconds % MS_PER_SECOND) * NS_PER_MS;
    time.tv_sec += (time_t)(milliseconds / MS_PER_SECOND) + time.tv_nsec / NS_PER_SECOND;
    time.tv_nsec %= NS_PER_SECOND;
    return time;
}

static void pause_until(struct rr_thread *thread, const struct timespec *deadline)
{
    int error = 0;

    pthread_mutex_lock(&thread->mutex);
    while (error == 0 && !rr_thread_is_stopping(thread))
        error = pthread_cond_timedwait(&thread->wake, &thread->mutex, deadline);
    pthread_mutex_unlock(&thread->mutex);
}

static void *run(void *argument)
{
    struct rr_thread *thread = argument;

    /* Waits for rr_thread_start to finish, so that the job sees thread->id. */
    pthread_mutex_lock(&thread->mutex);
    pthread_mutex_unlock(&thread->mutex);
    while (!rr_thread_is_stopping(thread)) {
        const struct timespec next = from_now(thread->period_ms);

        thread->job(thread);
        if (thread->period_ms != 0)
            pause_until(thread, &next);
    }
    return NULL;
}

/* A new thread inherits its mask, so no signal can reach it even for a moment.  The signals of its
 * own faults stay open: blocked, they would kill the process without running its handlers. */
static int create_without_signals(struct rr_thread *thread)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
    sigset_t blocked;
    sigset_t before;

    sigfillset(&blocked);
    for (size_t i = 0; i < RR_COUNT(faults); i++)
        sigdelset(&blocked, faults[i]);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    const int error = pthread_create(&thread->id, NULL, run, thread);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

static void destroy(struct rr_thread *thread)
{
    pthread_cond_destroy(&thread->wake);
    pthread_mutex_destroy(&thread->mutex);
}

int rr_thread_start(struct rr_thread *thread, const char *name, rr_job_fn *job, unsigned period_ms)
{
    pthread_condattr_t monotonic;

    *thread = (struct rr_thread){.job = job, .period_ms = period_ms, .process = getpid()};
    /* On Linux these calls only fill in memory, and cannot fail. */
    pthread_mutex_init(&thread->mutex, NULL);
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&thread->wake, &monotonic);
    pthread_condattr_destroy(&monotonic);

    pthread_mutex_lock(&thread->mutex);
    const int error = create_without_signals(thread);
    if (error == 0)
        pthread_setname_np(thread->id, name); /* fails harmlessly without /proc */
    pthread_mutex_unlock(&thread->mutex);
    if (error != 0)
        destroy(thread);
    return error;
}

int rr_thread_stop(struct rr_thread *thread)
{
    if (thread->process != getpid())
        return 0;
    if (pthread_equal(thread->id, pthread_self()))
        return EDEADLK;
    pthread_mutex_lock(&thread->mutex);
    atomic_store_explicit(&thread->stopping, true, memory_order_relaxed);
    pthread_cond_signal(&thread->wake);
    pthread_mutex_unlock(&thread->mutex);
    pthread_join(thread->id, NULL);
    destroy(thread);
    return 0;
}
