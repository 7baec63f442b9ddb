/* The lanes of a per-CPU pool. A core gets one when it first allocates, from the region of its own
 * node, so that its lock, its pointer and its blocks share no cache line with another's.
 *
 * The CPU's number only chooses a lane, and the lane's lock guards it. So a thread that migrates in
 * mid-call is merely served by the core that it left. */
#include "pool/pool.h"

#include "os/numa.h"

/* Acquire, to see the lane as add_core made it. */
static rr_core_t *core_at(rrmm_pool_t *pool, unsigned cpu)
{
    return atomic_load_explicit(&pool->cores[cpu], memory_order_acquire);
}

static rr_region_t *region_near(rrmm_pool_t *pool, unsigned cpu)
{
    const rr_numa_layout_t *layout = rr_numa_layout();
    return rr_region_on_node(pool->lane.region, layout->nodes[layout->cpus[cpu].node].memory_node);
}

static RR_NOINLINE rr_core_t *add_core(rrmm_pool_t *pool, unsigned cpu)
{
    rr_core_t *core = (void *)rr_lane_create(region_near(pool, cpu), RR_CORE_SIZE, 0);
    if (core == NULL)
        return core_at(pool, cpu);
    rr_lock_init(&core->lock);
    /* Release publishes the lane; the loser of a race acquires the winner's. */
    rr_core_t *winner = NULL;
    if (atomic_compare_exchange_strong_explicit(&pool->cores[cpu], &winner, core,
                                                memory_order_acq_rel, memory_order_acquire))
        return core;
    rr_lane_destroy(&core->lane);
    return winner;
}

RR_INLINE void *alloc_from(rr_core_t *core, size_t size, size_t alignment)
{
    if (core == NULL)
        return NULL;
    rr_lock_acquire(&core->lock);
    void *start = rr_lane_alloc(&core->lane, size, alignment);
    rr_lock_release(&core->lock);
    return start;
}

/* The last of a fixed reserve may be in the lanes of other cores. */
static RR_COLD void *borrow(rrmm_pool_t *pool, unsigned cpu, size_t size, size_t alignment)
{
    rr_region_t *region = region_near(pool, cpu);
    for (unsigned lender = 0; region->plan.fixed && lender < pool->traits.core_count; lender++) {
        void *start = alloc_from(core_at(pool, lender), size, alignment);
        if (start == NULL)
            continue;
        if (region_near(pool, lender) != region)
            atomic_store_explicit(&region->bound, false, memory_order_relaxed);
        return start;
    }
    return NULL;
}

void *rr_cores_alloc(rrmm_pool_t *pool, size_t size, size_t alignment)
{
    unsigned cpu = (unsigned)rr_numa_current_cpu();
    /* A CPU that came online after the layout was read shares a lane. */
    if (RR_UNLIKELY(cpu >= pool->traits.core_count))
        cpu %= pool->traits.core_count;
    rr_core_t *core = core_at(pool, cpu);
    void *start = alloc_from(RR_LIKELY(core != NULL) ? core : add_core(pool, cpu), size, alignment);
    return RR_LIKELY(start != NULL) ? start : borrow(pool, cpu, size, alignment);
}

void rr_cores_count(rrmm_pool_t *pool, rrmm_pool_stats_t *stats)
{
    stats->capacity += rr_lane_home(&pool->lane)->size;
    for (unsigned cpu = 0; cpu < pool->traits.core_count; cpu++) {
        rr_core_t *core = core_at(pool, cpu);
        if (core != NULL) {
            rr_lock_acquire(&core->lock);
            rr_lane_count(&core->lane, stats);
            rr_lock_release(&core->lock);
        }
    }
}

void rr_cores_reset(rrmm_pool_t *pool)
{
    for (unsigned cpu = 0; cpu < pool->traits.core_count; cpu++) {
        rr_core_t *core = core_at(pool, cpu);
        if (core != NULL) {
            rr_lane_destroy(&core->lane);
            /* Relaxed: no other thread uses a pool while it is cleared. */
            atomic_store_explicit(&pool->cores[cpu], NULL, memory_order_relaxed);
        }
    }
}
