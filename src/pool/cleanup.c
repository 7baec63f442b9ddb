/* A pool's cleanups: two lists, newest first, whose entries are allocated from the pool itself. */
#include "pool/pool.h"

#include <errno.h>

struct rr_cleanup {
    rr_cleanup_t *next;
    void *data;
    rrmm_cleanup_fn *fn;
};

/* Killed entries are used again, so that a pool which is never cleared does not grow from them. */
bool rr_cleanup_add(rrmm_pool_t *pool, rr_cleanup_t **list, void *data, rrmm_cleanup_fn *fn)
{
    rr_cleanup_t *cleanup = pool->killed_cleanups;
    if (cleanup != NULL)
        pool->killed_cleanups = cleanup->next;
    else
        cleanup = rr_pool_alloc(pool, sizeof *cleanup, RRMM_POOL_ALIGNMENT);
    if (cleanup == NULL)
        return false;
    *cleanup = (rr_cleanup_t){.next = *list, .data = data, .fn = fn};
    *list = cleanup;
    return true;
}

static int add(rrmm_pool_t *pool, bool pre, void *data, rrmm_cleanup_fn *fn)
{
    if (pool == NULL || fn == NULL)
        return EINVAL;
    rr_pool_lock_if_per_cpu(pool);
    const bool added = rr_cleanup_add(pool, pre ? &pool->pre_cleanups : &pool->cleanups, data, fn);
    rr_pool_unlock_if_per_cpu(pool);
    return added ? 0 : rr_pool_out_of_memory(pool);
}

int rrmm_pool_cleanup_register(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn)
{
    return add(pool, false, data, fn);
}

int rrmm_pool_pre_cleanup_register(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn)
{
    return add(pool, true, data, fn);
}

static void kill_newest(rrmm_pool_t *pool, rr_cleanup_t **link, const void *data,
                        rrmm_cleanup_fn *fn)
{
    for (rr_cleanup_t *cleanup; (cleanup = *link) != NULL; link = &cleanup->next) {
        if (cleanup->data == data && cleanup->fn == fn) {
            *link = cleanup->next;
            cleanup->next = pool->killed_cleanups;
            pool->killed_cleanups = cleanup;
            return;
        }
    }
}

void rrmm_pool_cleanup_kill(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn)
{
    if (pool == NULL)
        return;
    rr_pool_lock_if_per_cpu(pool);
    kill_newest(pool, &pool->cleanups, data, fn);
    kill_newest(pool, &pool->pre_cleanups, data, fn);
    rr_pool_unlock_if_per_cpu(pool);
}

int rrmm_pool_cleanup_run(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn)
{
    if (fn == NULL)
        return EINVAL;
    rrmm_pool_cleanup_kill(pool, data, fn);
    return fn(data);
}

int rrmm_pool_cleanup_null(void *data)
{
    (void)data;
    return 0;
}

/* An entry leaves the list before it runs, so it runs once whatever it does to the list. */
void rr_cleanup_run_all(rr_cleanup_t **list)
{
    for (const rr_cleanup_t *cleanup; (cleanup = *list) != NULL;) {
        *list = cleanup->next;
        cleanup->fn(cleanup->data);
    }
}
