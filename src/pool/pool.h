/* The pool structure, and the module's internal functions. A pool is stored in its own first block:
 *
 *     | block header | rrmm_pool_t | table of CPUs, if per-CPU | allocations ... |
 *
 *     parent --child--> newest subpool --sibling--> older subpool --sibling--> ... */
#ifndef RR_POOL_POOL_H
#define RR_POOL_POOL_H

#include "pool/bump.h"

/* The library defines and calls the function itself. */
#undef rrmm_palloc

typedef struct rr_cleanup rr_cleanup_t;
typedef struct rr_userdata rr_userdata_t;

/* One CPU's part of a per-CPU pool. */
typedef struct {
    rr_bump_t bump;
    rr_lock_t lock;
} rr_per_cpu_t;

#define RR_PER_CPU_SIZE rr_align_up(sizeof(rr_per_cpu_t), RR_CACHE_LINE)

/* A pool's attributes, including those that it inherited. */
typedef struct {
    unsigned flags;
    int cpu, node;      /* 0 unless a flag uses them; ON_CPU uses both */
    unsigned cpu_count; /* entries in `cpus`; 0 unless the pool is per-CPU */
} rr_traits_t;

struct rrmm_pool {
    /* A per-CPU pool never writes this half, so that its CPUs can all keep it in cache. */
    rr_bump_t bump;
    rr_traits_t traits;
    _Atomic(rr_per_cpu_t *) *cpus;
    rrmm_pool_t *parent;
    rrmm_abort_fn *abort;
    const char *tag;

    rr_lock_t lock; /* for the list of subpools; in a per-CPU pool for cleanups and user data too */
    _Atomic uint32_t generation; /* of the process that last took the lock; see subpools.h */
    bool owns_region;
    rrmm_pool_t *child;
    rrmm_pool_t *sibling, **link; /* `link` points at what points here; the parent guards both */
    rr_cleanup_t *cleanups, *pre_cleanups, *killed_cleanups;
    rr_userdata_t *userdata;
};

RR_INLINE bool rr_pool_is_per_cpu(const rrmm_pool_t *pool)
{
    return pool->traits.cpu_count != 0;
}

/* The number of forks since the program started, along this process's ancestry. It changes only
 * while the process has one thread. */
extern RR_HIDDEN uint32_t rr_pool_generation;

RR_COLD void rr_subpools_repair(rrmm_pool_t *parent);

/* Call it before any use of the pool's lock or its list of subpools. */
RR_INLINE void rr_pool_repair_if_forked(rrmm_pool_t *pool)
{
    /* Acquire: pairs with the end of rr_subpools_repair. */
    if (RR_UNLIKELY(atomic_load_explicit(&pool->generation, memory_order_acquire) !=
                    rr_pool_generation))
        rr_subpools_repair(pool);
}

/* Call these around any use of cleanups and user data. */
RR_INLINE void rr_pool_lock_if_per_cpu(rrmm_pool_t *pool)
{
    if (rr_pool_is_per_cpu(pool)) {
        rr_pool_repair_if_forked(pool);
        rr_lock_acquire(&pool->lock);
    }
}

RR_INLINE void rr_pool_unlock_if_per_cpu(rrmm_pool_t *pool)
{
    if (rr_pool_is_per_cpu(pool))
        rr_lock_release(&pool->lock);
}

/* alloc.c */

/* Memory or NULL, with no abort callback and no errno: it may be called with the pool's lock
 * held. */
void *rr_pool_alloc(rrmm_pool_t *pool, size_t size, size_t alignment);

/* Calls the abort callback of `pool`, which may be NULL, and returns ENOMEM. The callback need not
 * return, so no lock may be held. */
int rr_pool_out_of_memory(const rrmm_pool_t *pool);

/* per-cpu.c */

void *rr_per_cpu_alloc(rrmm_pool_t *pool, size_t size, size_t alignment);
void rr_per_cpu_add_stats(rrmm_pool_t *pool, rrmm_pool_stats_t *stats);
void rr_per_cpu_reset(rrmm_pool_t *pool);

/* cleanup.c */

/* Call it under rr_pool_lock_if_per_cpu. False if out of memory. */
bool rr_cleanup_add(rrmm_pool_t *pool, rr_cleanup_t **list, void *data, rrmm_cleanup_fn *fn);

/* Runs a list until it is empty. */
void rr_cleanup_run_all(rr_cleanup_t **list);

/* placement.c */

/* Where a new pool gets its memory. */
typedef struct {
    rr_traits_t traits;
    rr_region_t *region;
    bool owns_region;
    size_t reserve; /* what its first block must set aside */
} rr_pool_source_t;

/* The bytes of a pool and its table. */
RR_INLINE size_t rr_pool_size(const rr_traits_t *traits)
{
    return rr_align_up(sizeof(rrmm_pool_t) + traits->cpu_count * sizeof(_Atomic(rr_per_cpu_t *)),
                       RR_CACHE_LINE);
}

/* Changes `source`, which is at first the parent's, as `attr` asks: 0, EINVAL, ENOMEM or the error
 * of mlock(2). */
int rr_pool_choose_source(rr_pool_source_t *source, const rrmm_pool_attr_t *attr);

/* Sets `bound` and `node`, and adds the free bytes of the pool's regions to `available`. */
void rr_placement_add_stats(const rrmm_pool_t *pool, rrmm_pool_stats_t *stats);

#endif
