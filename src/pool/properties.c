/* A pool's getters and setters: its parent, tag, abort callback and statistics. */
#include "pool/subpools.h"

#include <errno.h>

rrmm_pool_t *rrmm_pool_parent_get(const rrmm_pool_t *pool)
{
    return pool != NULL ? pool->parent : NULL;
}

int rrmm_pool_is_ancestor(const rrmm_pool_t *ancestor, const rrmm_pool_t *pool)
{
    while (pool != NULL && pool != ancestor)
        pool = pool->parent;
    return pool == ancestor;
}

void rrmm_pool_tag(rrmm_pool_t *pool, const char *tag)
{
    if (pool != NULL)
        pool->tag = tag;
}

const char *rrmm_pool_get_tag(const rrmm_pool_t *pool)
{
    return pool != NULL ? pool->tag : NULL;
}

void rrmm_pool_abort_set(rrmm_abort_fn *fn, rrmm_pool_t *pool)
{
    if (pool != NULL)
        pool->abort = fn;
}

rrmm_abort_fn *rrmm_pool_abort_get(const rrmm_pool_t *pool)
{
    return pool != NULL ? pool->abort : NULL;
}

int rrmm_pool_stats(rrmm_pool_t *pool, rrmm_pool_stats_t *stats)
{
    if (pool == NULL || stats == NULL)
        return EINVAL;
    *stats = (rrmm_pool_stats_t){.flags = pool->traits.flags};
    if (rr_pool_is_per_cpu(pool))
        rr_per_cpu_add_stats(pool, stats);
    else
        rr_bump_add_stats(&pool->bump, stats);
    rr_placement_add_stats(pool, stats);
    const bool locked = rr_subpools_lock(pool);
    for (const rrmm_pool_t *child = pool->child; child != NULL; child = child->sibling)
        stats->subpools++;
    rr_subpools_unlock(pool, locked);
    return 0;
}
