/* A background thread that does one job once a period, until it is stopped. */
#ifndef RR_OS_THREAD_H
#define RR_OS_THREAD_H

#include "os/compiler.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/types.h>

struct rr_thread;

/* A long job asks rr_thread_is_stopping between its steps. */
typedef void rr_job_fn(struct rr_thread *thread);

/* Private to thread.c. */
struct rr_thread {
    rr_job_fn *job;
    unsigned period_ms;
    pid_t process;
    pthread_t id;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
    atomic_bool stopping;
};

/* Runs `job` now, and again `period_ms` after each start, or at once if it took longer.  The thread
 * takes none of the program's signals.  Returns 0 or the error of pthread_create(3). */
int rr_thread_start(struct rr_thread *thread, const char *name, rr_job_fn *job, unsigned period_ms);

bool rr_thread_is_stopping(struct rr_thread *thread);

/* Waits for the thread to end, unless fork left it behind.  EDEADLK from the thread itself. */
int rr_thread_stop(struct rr_thread *thread);

#endif
