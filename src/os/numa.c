/* Binds memory and threads to nodes and CPUs. This is the only user of libnuma. */
#include "os/numa-mask.h"

#include <errno.h>
#include <sched.h>

#if RR_NUMA
#include <numaif.h>

/* Plain mbind, since numa_tonode_memory would print an error rather than return it. MPOL_MF_MOVE is
 * needed because under mlockall(MCL_FUTURE) a new mapping already has its pages. */
static bool set_policy(void *start, size_t size, bool interleave, const rr_mask_t *nodes)
{
    /* The kernel reads one bit fewer than it is told to. */
    return mbind(start, size, interleave ? MPOL_INTERLEAVE : MPOL_BIND, nodes->words,
                 RR_MAX_NODES + 1, MPOL_MF_MOVE) == 0;
}
#else
static bool set_policy(void *start, size_t size, bool interleave, const rr_mask_t *nodes)
{
    (void)start, (void)size, (void)interleave, (void)nodes;
    return false;
}
#endif

bool rr_numa_bind(void *start, size_t size, int node)
{
    if (node == RR_NODE_ANY)
        return false;
    const rr_numa_layout_t *layout = rr_numa_layout();
    if (layout->node_count == 1)
        return false;
    rr_mask_t nodes = {{0}};
    for (int other = 0; other < layout->node_limit; other++) {
        if (node == RR_NODE_ALL ? layout->nodes[other].has_memory : other == node)
            rr_mask_add(&nodes, other);
    }
    const int saved = errno;
    const bool bound = set_policy(start, size, node == RR_NODE_ALL, &nodes);
    errno = saved;
    return bound;
}

int rr_numa_current_cpu(void)
{
    const int saved = errno;
    const int cpu = sched_getcpu();
    errno = saved;
    return cpu < 0 ? 0 : cpu;
}

static int run_on(const rr_mask_t *cpus)
{
    const int saved = errno;
    const int error = sched_setaffinity(0, sizeof *cpus, (const cpu_set_t *)cpus) == 0 ? 0 : errno;
    errno = saved;
    return error;
}

int rr_numa_run_on_cpu(int cpu)
{
    rr_mask_t cpus = {{0}};
    rr_mask_add(&cpus, cpu);
    return run_on(&cpus);
}

int rr_numa_run_on_node(int node)
{
    const rr_numa_layout_t *layout = rr_numa_layout();
    rr_mask_t cpus = {{0}};
    for (int cpu = 0; cpu < layout->cpu_limit; cpu++) {
        if (layout->cpus[cpu].exists && layout->cpus[cpu].node == layout->nodes[node].cpu_node)
            rr_mask_add(&cpus, cpu);
    }
    return run_on(&cpus);
}
