/* The list of a pool's subpools, which any thread may change.
 *
 * A fork takes no pool's lock, since the holder might be waiting for a fork handler. So a child may
 * inherit the lock held, and the list in mid-update. The forward links change by a single store, so
 * they are always valid. The child's first use resets the lock and rebuilds the back links. */
#ifndef RR_POOL_SUBPOOLS_H
#define RR_POOL_SUBPOOLS_H

#include "os/single-threaded.h"
#include "pool/pool.h"

/* A process with one thread skips the lock, which would be most of a subpool's cost. */
RR_INLINE bool rr_subpools_lock(rrmm_pool_t *parent)
{
    rr_pool_repair_if_forked(parent);
    if (rr_os_is_single_threaded())
        return false;
    rr_lock_acquire(&parent->lock);
    return true;
}

RR_INLINE void rr_subpools_unlock(rrmm_pool_t *parent, bool locked)
{
    if (locked)
        rr_lock_release(&parent->lock);
}

RR_INLINE void rr_subpools_attach(rrmm_pool_t *pool, rrmm_pool_t *parent)
{
    const bool locked = rr_subpools_lock(parent);
    pool->link = &parent->child;
    pool->sibling = parent->child;
    if (pool->sibling != NULL)
        pool->sibling->link = &pool->sibling;
    /* A compiler barrier is enough: a fork sees a thread's stores in program order. */
    atomic_signal_fence(memory_order_release);
    parent->child = pool;
    rr_subpools_unlock(parent, locked);
}

RR_INLINE void rr_subpools_detach(rrmm_pool_t *pool)
{
    const bool locked = rr_subpools_lock(pool->parent);
    *pool->link = pool->sibling;
    if (pool->sibling != NULL)
        pool->sibling->link = pool->link;
    rr_subpools_unlock(pool->parent, locked);
}

#endif
