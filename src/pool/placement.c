/* Decides from a pool's attributes and its parent where its memory comes from: malloc, the parent's
 * region, a region nested in either, or new regions on the nodes that it asks for. */
#include "pool/pool.h"

#include "os/numa.h"

#include <errno.h>

/* The first chunk of a region that can grow. It fits the old default RLIMIT_MEMLOCK of 64 KiB. */
#define FIRST_CHUNK (30 * RR_KIB)

enum {
    AT_ONE_NODE = RRMM_POOL_ON_CPU | RRMM_POOL_ON_NODE,
    PLACEMENTS = AT_ONE_NODE | RRMM_POOL_INTERLEAVE | RRMM_POOL_PER_CPU,
    KNOWN_FLAGS = RRMM_POOL_FIXED | RRMM_POOL_LOCKED | PLACEMENTS
};

static bool has(const rr_traits_t *traits, unsigned flags)
{
    return (traits->flags & flags) != 0;
}

static bool is_well_formed(const rrmm_pool_attr_t *attr)
{
    for (size_t i = 0; i < RR_COUNT(attr->reserved); i++) {
        if (attr->reserved[i] != 0)
            return false;
    }
    const unsigned placement = attr->flags & PLACEMENTS;
    return (attr->flags & ~(unsigned)KNOWN_FLAGS) == 0 &&
           (placement == 0 || rr_is_power_of_two(placement)) &&
           ((attr->flags & RRMM_POOL_FIXED) == 0 || attr->reserve != 0);
}

/* Replaces the placement in `traits`. False if `attr` names a CPU or node that does not exist. */
static bool set_placement(rr_traits_t *traits, const rrmm_pool_attr_t *attr)
{
    const rr_numa_layout_t *layout = rr_numa_layout();
    *traits = (rr_traits_t){.flags = (traits->flags & ~(unsigned)PLACEMENTS) | attr->flags};
    if (has(traits, RRMM_POOL_ON_CPU)) {
        if (attr->cpu < 0 || attr->cpu >= layout->cpu_limit || !layout->cpus[attr->cpu].exists)
            return false;
        traits->cpu = attr->cpu;
        traits->node = layout->cpus[attr->cpu].node;
    } else if (has(traits, RRMM_POOL_ON_NODE)) {
        if (attr->node < 0 || attr->node >= layout->node_limit || !layout->nodes[attr->node].exists)
            return false;
        traits->node = attr->node;
    } else if (has(traits, RRMM_POOL_PER_CPU)) {
        traits->cpu_count = (unsigned)layout->cpu_limit;
    }
    return true;
}

/* The node for the memory of a pool; RR_NODE_ANY for a per-CPU pool, which has several. */
static int memory_node(const rr_traits_t *traits)
{
    if (has(traits, AT_ONE_NODE))
        return rr_numa_layout()->nodes[traits->node].memory_node;
    return has(traits, RRMM_POOL_INTERLEAVE) ? RR_NODE_ALL : RR_NODE_ANY;
}

/* Whether `node` has the memory nearest to some CPU. */
static bool serves_cpus(const rr_numa_layout_t *layout, int node)
{
    for (int other = 0; other < layout->node_limit; other++) {
        if (layout->nodes[other].cpu_count != 0 && layout->nodes[other].memory_node == node)
            return true;
    }
    return false;
}

/* The size of a first chunk in which a pool can allocate `reserve` bytes. */
static size_t chunk_for(const rr_traits_t *traits, size_t reserve)
{
    const size_t first = RR_BLOCK_HEADER + rr_pool_size(traits);
    if (!has(traits, RRMM_POOL_PER_CPU))
        return first + reserve;
    /* The pool's first block serves no allocation, and the first CPU needs a block of its own. */
    return rr_max(first, RR_FIRST_BLOCK_IN_REGION) + RR_BLOCK_HEADER + RR_PER_CPU_SIZE + reserve;
}

static int map_region(rr_region_t **region, const rr_traits_t *traits, int node, size_t reserve)
{
    const bool fixed = has(traits, RRMM_POOL_FIXED);
    const rr_region_config_t config = {
        .size = rr_max(chunk_for(traits, reserve), fixed ? 0 : FIRST_CHUNK),
        .node = node,
        .fixed = fixed,
        .locked = has(traits, RRMM_POOL_LOCKED),
    };
    return rr_region_map(region, &config);
}

/* A region for each node that serves CPUs, with an equal share of the reserve. */
static int map_ring(rr_region_t **ring, const rr_traits_t *traits, size_t reserve)
{
    const rr_numa_layout_t *layout = rr_numa_layout();
    size_t shares = 0;
    for (int node = 0; node < layout->node_limit; node++)
        shares += serves_cpus(layout, node);
    *ring = NULL;
    for (int node = 0; shares != 0; node++) {
        if (!serves_cpus(layout, node))
            continue;
        const size_t share = reserve / shares--;
        reserve -= share;
        rr_region_t *region;
        const int error = map_region(&region, traits, node, share);
        if (error != 0) {
            if (*ring != NULL)
                rr_region_destroy(*ring);
            return error;
        }
        if (*ring == NULL)
            *ring = region;
        region->sibling = (*ring)->sibling;
        (*ring)->sibling = region;
    }
    return 0;
}

/* Whether a pool with traits `to` can use the region of a parent with traits `from`. */
static bool can_share(const rr_traits_t *from, const rr_traits_t *to)
{
    return has(from, RRMM_POOL_LOCKED) == has(to, RRMM_POOL_LOCKED) &&
           has(from, RRMM_POOL_PER_CPU) == has(to, RRMM_POOL_PER_CPU) &&
           memory_node(from) == memory_node(to);
}

int rr_pool_choose_source(rr_pool_source_t *source, const rrmm_pool_attr_t *attr)
{
    const rr_traits_t parent = source->traits;
    rr_traits_t *traits = &source->traits;
    if (!is_well_formed(attr) || ((attr->flags & PLACEMENTS) != 0 && !set_placement(traits, attr)))
        return EINVAL;
    traits->flags |= attr->flags;
    /* Under a fixed pool all memory is its reserve, which is locked or not as a whole. */
    const bool parent_is_fixed = has(&parent, RRMM_POOL_FIXED);
    if (parent_is_fixed && has(traits, RRMM_POOL_LOCKED) && !has(&parent, RRMM_POOL_LOCKED))
        return EINVAL;
    if (attr->reserve > RR_BLOCK_MAX_SIZE)
        return ENOMEM;

    /* The reserve of a per-CPU pool cannot be in its first block, from which no CPU allocates. */
    const bool per_cpu = has(traits, RRMM_POOL_PER_CPU);
    const bool needs_region = per_cpu && attr->reserve != 0;
    if (!parent_is_fixed && (needs_region || !can_share(&parent, traits))) {
        source->owns_region = true;
        return per_cpu ? map_ring(&source->region, traits, attr->reserve)
                       : map_region(&source->region, traits, memory_node(traits), attr->reserve);
    }
    if (source->region != NULL)
        source->region = rr_region_on_node(source->region, memory_node(traits));
    if (needs_region || (attr->flags & RRMM_POOL_FIXED) != 0) {
        source->owns_region = true;
        source->region = rr_region_nest(source->region, chunk_for(traits, attr->reserve));
        return source->region != NULL ? 0 : ENOMEM;
    }
    source->reserve = attr->reserve;
    return 0;
}

static bool is_bound_to(const rr_region_t *region, int node)
{
    return region->config.node == node &&
           atomic_load_explicit(&region->bound, memory_order_relaxed);
}

static bool is_bound(const rrmm_pool_t *pool)
{
    if (!rr_pool_is_per_cpu(pool))
        return is_bound_to(pool->bump.region, memory_node(&pool->traits));
    const rr_numa_layout_t *layout = rr_numa_layout();
    for (int node = 0; node < layout->node_limit; node++) {
        if (serves_cpus(layout, node) &&
            !is_bound_to(rr_region_on_node(pool->bump.region, node), node))
            return false;
    }
    return true;
}

void rr_placement_add_stats(const rrmm_pool_t *pool, rrmm_pool_stats_t *stats)
{
    rr_region_t *region = pool->bump.region;
    stats->bound = region != NULL && is_bound(pool);
    stats->node = stats->bound && has(&pool->traits, AT_ONE_NODE) ? region->config.node : -1;
    if (region == NULL)
        return;
    do {
        stats->available += rr_region_free_bytes(region);
        region = region->sibling;
    } while (region != pool->bump.region);
}

int rrmm_pool_bind_thread(rrmm_pool_t *pool)
{
    if (pool == NULL || !has(&pool->traits, AT_ONE_NODE))
        return EINVAL;
    return has(&pool->traits, RRMM_POOL_ON_CPU) ? rr_numa_run_on_cpu(pool->traits.cpu)
                                                : rr_numa_run_on_node(pool->traits.node);
}
