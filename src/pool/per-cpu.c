/* The bump allocators of a per-CPU pool. A CPU gets one when it first allocates, from the region on
 * its own node, so that its lock, its pointer and its blocks share no cache line with another's.
 *
 * The CPU number only selects an allocator, and that allocator's lock protects it. So a thread that
 * migrates during a call is simply served by the CPU that it left. */
#include "pool/pool.h"

#include "os/numa.h"

/* Acquire, to see the allocator as add_cpu initialised it. */
static rr_per_cpu_t *per_cpu_at(rrmm_pool_t *pool, unsigned cpu)
{
    return atomic_load_explicit(&pool->cpus[cpu], memory_order_acquire);
}

static rr_region_t *region_near(rrmm_pool_t *pool, unsigned cpu)
{
    const rr_numa_layout_t *layout = rr_numa_layout();
    return rr_region_on_node(pool->bump.region, layout->nodes[layout->cpus[cpu].node].memory_node);
}

static RR_NOINLINE rr_per_cpu_t *add_cpu(rrmm_pool_t *pool, unsigned cpu)
{
    rr_per_cpu_t *local = (void *)rr_bump_create(region_near(pool, cpu), RR_PER_CPU_SIZE, 0);
    if (local == NULL)
        return per_cpu_at(pool, cpu);
    rr_lock_init(&local->lock);
    /* Release publishes the allocator; the loser of a race acquires the winner's. */
    rr_per_cpu_t *winner = NULL;
    if (atomic_compare_exchange_strong_explicit(&pool->cpus[cpu], &winner, local,
                                                memory_order_acq_rel, memory_order_acquire))
        return local;
    rr_bump_destroy(&local->bump);
    return winner;
}

RR_INLINE void *alloc_from(rr_per_cpu_t *local, size_t size, size_t alignment)
{
    if (local == NULL)
        return NULL;
    rr_lock_acquire(&local->lock);
    void *start = rr_bump_alloc(&local->bump, size, alignment);
    rr_lock_release(&local->lock);
    return start;
}

/* The last free bytes of a fixed reserve may be in other CPUs' blocks. */
static RR_COLD void *alloc_from_other_cpus(rrmm_pool_t *pool, unsigned cpu, size_t size,
                                           size_t alignment)
{
    rr_region_t *region = region_near(pool, cpu);
    for (unsigned other = 0; region->config.fixed && other < pool->traits.cpu_count; other++) {
        void *start = alloc_from(per_cpu_at(pool, other), size, alignment);
        if (start == NULL)
            continue;
        if (region_near(pool, other) != region)
            atomic_store_explicit(&region->bound, false, memory_order_relaxed);
        return start;
    }
    return NULL;
}

void *rr_per_cpu_alloc(rrmm_pool_t *pool, size_t size, size_t alignment)
{
    unsigned cpu = (unsigned)rr_numa_current_cpu();
    /* A CPU that came online after the layout was read shares another's allocator. */
    if (RR_UNLIKELY(cpu >= pool->traits.cpu_count))
        cpu %= pool->traits.cpu_count;
    rr_per_cpu_t *local = per_cpu_at(pool, cpu);
    void *start =
        alloc_from(RR_LIKELY(local != NULL) ? local : add_cpu(pool, cpu), size, alignment);
    return RR_LIKELY(start != NULL) ? start : alloc_from_other_cpus(pool, cpu, size, alignment);
}

void rr_per_cpu_add_stats(rrmm_pool_t *pool, rrmm_pool_stats_t *stats)
{
    stats->capacity += rr_bump_first_block(&pool->bump)->size;
    for (unsigned cpu = 0; cpu < pool->traits.cpu_count; cpu++) {
        rr_per_cpu_t *local = per_cpu_at(pool, cpu);
        if (local != NULL) {
            rr_lock_acquire(&local->lock);
            rr_bump_add_stats(&local->bump, stats);
            rr_lock_release(&local->lock);
        }
    }
}

void rr_per_cpu_reset(rrmm_pool_t *pool)
{
    for (unsigned cpu = 0; cpu < pool->traits.cpu_count; cpu++) {
        rr_per_cpu_t *local = per_cpu_at(pool, cpu);
        if (local != NULL) {
            rr_bump_destroy(&local->bump);
            /* Relaxed: no other thread uses a pool while it is cleared. */
            atomic_store_explicit(&pool->cpus[cpu], NULL, memory_order_relaxed);
        }
    }
}
