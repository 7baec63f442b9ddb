/* The life of a pool in its tree: creation, clearing and destruction. */
#include "pool/pool.h"

#include "os/numa.h"
#include "pool/subpools.h"

#include <errno.h>

RR_INLINE rr_place_t place_under(const rrmm_pool_t *parent)
{
    if (parent == NULL)
        return (rr_place_t){.region = NULL};
    return (rr_place_t){.traits = parent->traits, .region = parent->lane.region};
}

RR_INLINE rrmm_pool_t *make_pool(rrmm_pool_t *parent, const rr_place_t *place)
{
    rrmm_pool_t *pool =
        (void *)rr_lane_create(place->region, rr_pool_size(&place->traits), place->reserve);
    if (pool == NULL)
        return NULL;
    RR_WATCH_CREATE(pool);
    pool->traits = place->traits;
    pool->cores = (void *)(pool + 1);
    pool->parent = parent;
    pool->abort = parent != NULL ? parent->abort : NULL;
    pool->tag = NULL;
    pool->lock = (rr_lock_t){0};
    atomic_init(&pool->generation, rr_pool_generation);
    pool->owns_region = place->owns_region;
    pool->child = NULL;
    pool->cleanups = pool->pre_cleanups = pool->killed_cleanups = NULL;
    pool->userdata = NULL;
    if (RR_UNLIKELY(rr_pool_is_shared(pool))) {
        pool->lane.window.end = pool->lane.window.next;
        for (unsigned core = 0; core < pool->traits.core_count; core++)
            atomic_init(&pool->cores[core], NULL);
    }
    if (parent != NULL)
        rr_subpools_attach(pool, parent);
    return pool;
}

int rrmm_pool_create(rrmm_pool_t **pool, rrmm_pool_t *parent)
{
    if (pool == NULL)
        return EINVAL;
    const rr_place_t place = place_under(parent);
    rrmm_pool_t *made = make_pool(parent, &place);
    if (made == NULL)
        return rr_pool_out_of_memory(parent);
    *pool = made;
    return 0;
}

/* Code is paged in on first use too. Running each part of it now keeps those faults out of the
 * calls that follow on a locked pool. A step that finds no room does no harm. */
static void warm_up(rrmm_pool_t *pool)
{
    rrmm_abort_fn *const abort_fn = pool->abort;
    const int saved = errno;
    rrmm_pool_t *subpool;
    pool->abort = NULL;
    (void)rr_numa_layout(); /* which a subpool's placement would otherwise ask the kernel for */
    rrmm_pool_userdata_set(NULL, "", rrmm_pool_cleanup_null, pool);
    rrmm_pstrcat(pool, rrmm_psprintf(pool, "%d%s", 0, ""), (char *)NULL);
    rrmm_pcalloc(pool, RR_HOME_IN_REGION);
    rrmm_pool_create(&subpool, pool);
    rrmm_pool_clear(pool);
    pool->abort = abort_fn;
    errno = saved;
}

int rrmm_pool_create_ex(rrmm_pool_t **pool, rrmm_pool_t *parent, const rrmm_pool_attr_t *attr)
{
    if (pool == NULL || attr == NULL)
        return rrmm_pool_create(pool, parent);
    rr_place_t place = place_under(parent);
    const bool was_locked = (place.traits.flags & RRMM_POOL_LOCKED) != 0;
    const int error = rr_place_apply(&place, attr);
    if (error != 0)
        return error == ENOMEM ? rr_pool_out_of_memory(parent) : error;
    rrmm_pool_t *made = make_pool(parent, &place);
    if (made == NULL) {
        if (place.owns_region)
            rr_region_destroy(place.region);
        return rr_pool_out_of_memory(parent);
    }
    if (!was_locked && (attr->flags & RRMM_POOL_LOCKED) != 0)
        warm_up(made);
    *pool = made;
    return 0;
}

/* Ends a pool that has no subpools or cleanups left. */
RR_INLINE void release(rrmm_pool_t *pool)
{
    if (pool->parent != NULL)
        rr_subpools_detach(pool);
    RR_WATCH_CLEAR(pool);
    RR_WATCH_DESTROY(pool);
    if (RR_UNLIKELY(rr_pool_is_shared(pool)))
        rr_cores_reset(pool);
    rr_region_t *own_region = pool->owns_region ? pool->lane.region : NULL;
    rr_lane_destroy(&pool->lane);
    if (RR_UNLIKELY(own_region != NULL))
        rr_region_destroy(own_region);
}

RR_INLINE bool has_dependants(const rrmm_pool_t *pool)
{
    return pool->pre_cleanups != NULL || pool->child != NULL || pool->cleanups != NULL;
}

/* Leaves `top` with no subpools and no cleanups. A cleanup may add or remove either, so each turn
 * looks afresh; and it is a loop, so that no depth of tree can overflow the stack. */
static RR_NOINLINE void end_dependants(rrmm_pool_t *top)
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
    if (has_dependants(pool))
        end_dependants(pool);
    pool->killed_cleanups = NULL;
    pool->userdata = NULL;
    RR_WATCH_CLEAR(pool);
    if (rr_pool_is_shared(pool))
        rr_cores_reset(pool);
    else
        rr_lane_reset(&pool->lane, RRMM_POOL_KEEP);
}

void rrmm_pool_destroy(rrmm_pool_t *pool)
{
    if (pool == NULL)
        return;
    if (has_dependants(pool))
        end_dependants(pool);
    release(pool);
}
