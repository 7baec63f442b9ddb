/* A background thread that does one job once a period, until it is stopped. It may sleep for months
 * while bits flip, so it uses no mutex or condition variable, and keeps three copies of each
 * value. */
#ifndef RR_OS_THREAD_H
#define RR_OS_THREAD_H

#include "os/compiler.h"

#include <stdatomic.h>

struct rr_thread;

/* A long job asks rr_thread_is_stopping between its steps. */
typedef void rr_job_fn(struct rr_thread *thread, void *data);

/* Both are private to thread.c. */
struct rr_triple {
    atomic_uintptr_t copies[3];
};

struct rr_thread {
    struct rr_triple job, data, period_ms, process, id;
    _Atomic uint32_t stopping; /* all zeros, or all ones */
};

/* Runs `job` now, and again `period_ms` after each start, or at once if it took longer. The thread
 * takes none of the program's signals. Returns 0 or the error of pthread_create(3). */
int rr_thread_start(struct rr_thread *thread, const char *name, rr_job_fn *job, void *data,
                    unsigned period_ms);

bool rr_thread_is_stopping(struct rr_thread *thread);

/* Waits for the thread to end, except in a forked child, where it does not exist. EDEADLK if called
 * from the thread itself. It is not a cancellation point. */
int rr_thread_stop(struct rr_thread *thread);

#endif
