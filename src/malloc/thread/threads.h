/* Assigns owners to threads. */
#ifndef RR_MALLOC_THREAD_THREADS_H
#define RR_MALLOC_THREAD_THREADS_H

#include "malloc/thread/owner.h"

enum {
    RR_BUILT_IN_KEYS = 32 /* pthread keys whose values glibc stores without allocating */
};

/* Once, before any other call. `fast` lets threads use the fast paths. */
void rr_threads_start(bool fast);

/* Creates a pthread key: a built-in one, unless the program has taken them all. */
bool rr_threads_make_key(pthread_key_t *key, void (*destructor)(void *value));

/* Gives the calling thread an owner; rr_shared_owner if there is no memory for one. */
rr_owner_t *rr_threads_attach(void);

RR_INLINE rr_owner_t *rr_thread_owner(void)
{
    return RR_LIKELY(rr_tls.owner != NULL) ? rr_tls.owner : rr_threads_attach();
}

/* Flushes the caches of threads that ended without their destructor running. */
void rr_threads_reap(void);

/* In the child of a fork: makes the owners of all other threads vacant. */
void rr_threads_after_fork(void);

/* Applies `action` to the lock of the list, then to each owner's. */
void rr_threads_locks(rr_lock_fn *action);

#endif
