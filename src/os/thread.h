/* A background thread that does one job once a period, until it is stopped.  It may sleep for
 * months in memory that flips, so it keeps no mutex or condition variable, and each of its values
 * three times. */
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

/* Runs `job` now, and again `period_ms` after each start, or at once if it took longer.  The thread
 * takes none of the program's signals.  Returns 0 or the error of pthread_create(3). */
int rr_thread_start(struct rr_thread *thread, const char *name, rr_job_fn *job, void *data,
                    unsigned period_ms);

bool rr_thread_is_stopping(struct rr_thread *thread);

/* Waits for the thread to end, unless fork left it behind.  EDEADLK from the thread itself.  It is
 * no point of cancellation. */
int rr_thread_stop(struct rr_thread *thread);

#endif
