/* Creates, clears and destroys pools. */
#include "pool/pool.h"

#include "os/numa.h"
#include "pool/subpools.h"

#include <errno.h>

RR_INLINE rr_pool_source_t source_of_parent(const rrmm_pool_t *parent)
{
    if (parent == NULL)
        return (rr_pool_source_t){.region = NULL};
    return (rr_pool_source_t){.traits = parent->traits, .region = parent->bump.region};
}

RR_INLINE rrmm_pool_t *make_pool(rrmm_pool_t *parent, const rr_pool_source_t *source)
{
    rrmm_pool_t *pool =
        (void *)rr_bump_create(source->region, rr_pool_size(&source->traits), source->reserve);
    if (pool == NULL)
        return NULL;
    RR_ANNOTATE_CREATE(pool);
    pool->traits = source->traits;
    pool->cpus = (void *)(pool + 1);
    pool->parent = parent;
    pool->abort = parent != NULL ? parent->abort : NULL;
    pool->tag = NULL;
    pool->lock = (rr_lock_t){0};
    atomic_init(&pool->generation, rr_pool_generation);
    pool->owns_region = source->owns_region;
    pool->child = NULL;
    pool->cleanups = pool->pre_cleanups = pool->killed_cleanups = NULL;
    pool->userdata = NULL;
    if (RR_UNLIKELY(rr_pool_is_per_cpu(pool))) {
        pool->bump.window.end = pool->bump.window.next;
        for (unsigned cpu = 0; cpu < pool->traits.cpu_count; cpu++)
            atomic_init(&pool->cpus[cpu], NULL);
    }
    if (parent != NULL)
        rr_subpools_attach(pool, parent);
    return pool;
}

int rrmm_pool_create(rrmm_pool_t **pool, rrmm_pool_t *parent)
{
    if (pool == NULL)
        return EINVAL;
    const rr_pool_source_t source = source_of_parent(parent);
    rrmm_pool_t *made = make_pool(parent, &source);
    if (made == NULL)
        return rr_pool_out_of_memory(parent);
    *pool = made;
    return 0;
}

/* Code is paged in on first use too. Running each function now prevents those page faults in later
 * calls on a locked pool. It does not matter if a call here runs out of memory. */
static void prefault_code(rrmm_pool_t *pool)
{
    rrmm_abort_fn *const abort_fn = pool->abort;
    const int saved = errno;
    rrmm_pool_t *subpool;
    pool->abort = NULL;
    (void)rr_numa_layout(); /* so that a placed subpool need not read it */
    rrmm_pool_userdata_set(NULL, "", rrmm_pool_cleanup_null, pool);
    rrmm_pstrcat(pool, rrmm_psprintf(pool, "%d%s", 0, ""), (char *)NULL);
    rrmm_pcalloc(pool, RR_FIRST_BLOCK_IN_REGION);
    rrmm_pool_create(&subpool, pool);
    rrmm_pool_clear(pool);
    pool->abort = abort_fn;
    errno = saved;
}

int rrmm_pool_create_ex(rrmm_pool_t **pool, rrmm_pool_t *parent, const rrmm_pool_attr_t *attr)
{
    if (pool == NULL || attr == NULL)
        return rrmm_pool_create(pool, parent);
    rr_pool_source_t source = source_of_parent(parent);
    const bool was_locked = (source.traits.flags & RRMM_POOL_LOCKED) != 0;
    const int error = rr_pool_choose_source(&source, attr);
    if (error != 0)
        return error == ENOMEM ? rr_pool_out_of_memory(parent) : error;
    rrmm_pool_t *made = make_pool(parent, &source);
    if (made == NULL) {
        if (source.owns_region)
            rr_region_destroy(source.region);
        return rr_pool_out_of_memory(parent);
    }
    if (!was_locked && (attr->flags & RRMM_POOL_LOCKED) != 0)
        prefault_code(made);
    *pool = made;
    return 0;
}

/* Frees a pool that has no subpools or cleanups left. */
RR_INLINE void release(rrmm_pool_t *pool)
{
    if (pool->parent != NULL)
        rr_subpools_detach(pool);
    RR_ANNOTATE_CLEAR(pool);
    RR_ANNOTATE_DESTROY(pool);
    if (RR_UNLIKELY(rr_pool_is_per_cpu(pool)))
        rr_per_cpu_reset(pool);
    rr_region_t *own_region = pool->owns_region ? pool->bump.region : NULL;
    rr_bump_destroy(&pool->bump);
    if (RR_UNLIKELY(own_region != NULL))
        rr_region_destroy(own_region);
}

RR_INLINE bool has_subpools_or_cleanups(const rrmm_pool_t *pool)
{
    return pool->pre_cleanups != NULL || pool->child != NULL || pool->cleanups != NULL;
}

/* Runs all cleanups and destroys all subpools of `top`. A cleanup may add or remove either, so each
 * iteration checks again. It does not recurse, so a deep tree cannot overflow the stack. */
static RR_NOINLINE void finish_subpools_and_cleanups(rrmm_pool_t *top)
{
    for (rrmm_pool_t *pool = top;;) {
        if (pool->pre_cleanups != NULL) {
            rr_cleanup_run_all(&pool->pre_cleanups);
        } else if (pool->child != NULL) {
            pool = pool->child;
        } else if (pool->cleanups != NULL) {
            rr_cleanup_run_all(&pool->cleanups);
        } else if (pool != top) {
            rrmm_pool_t *parent = pool->parent;
            release(pool);
            pool = parent;
        } else {
            return;
        }
    }
}

void rrmm_pool_clear(rrmm_pool_t *pool)
{
    if (pool == NULL)
        return;
    if (has_subpools_or_cleanups(pool))
        finish_subpools_and_cleanups(pool);
    pool->killed_cleanups = NULL;
    pool->userdata = NULL;
    RR_ANNOTATE_CLEAR(pool);
    if (rr_pool_is_per_cpu(pool))
        rr_per_cpu_reset(pool);
    else
        rr_bump_reset(&pool->bump, RRMM_POOL_KEEP);
}

void rrmm_pool_destroy(rrmm_pool_t *pool)
{
    if (pool == NULL)
        return;
    if (has_subpools_or_cleanups(pool))
        finish_subpools_and_cleanups(pool);
    release(pool);
}
