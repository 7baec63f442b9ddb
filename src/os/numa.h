/* The machine's CPUs and NUMA nodes, and the binding of memory and threads to them. Only the
 * binding of memory needs libnuma. No call changes errno. */
#ifndef RR_OS_NUMA_H
#define RR_OS_NUMA_H

#include "os/compiler.h"

enum {
    RR_MAX_CPUS = 8192, /* the most that Linux can be configured for */
    RR_MAX_NODES = 1024,
    RR_NODE_ANY = -1, /* wherever the kernel likes */
    RR_NODE_ALL = -2  /* interleaved over all nodes */
};

typedef struct {
    bool exists;
    bool has_memory;
    uint16_t cpu_count;
    uint16_t memory_node; /* itself, or else the nearest node that has memory */
    uint16_t cpu_node;    /* itself, or else the nearest node that has CPUs */
} rr_numa_node_t;

typedef struct {
    bool exists;
    uint16_t node;
} rr_numa_cpu_t;

/* The CPUs and nodes that are online; there is at least one of each. Numbers may have gaps, so a
 * limit is one more than the highest. */
typedef struct {
    int node_count, node_limit, cpu_limit;
    rr_numa_node_t nodes[RR_MAX_NODES];
    rr_numa_cpu_t cpus[RR_MAX_CPUS];
} rr_numa_layout_t;

/* This machine's layout. The first call reads it, and may call libc's malloc. */
const rr_numa_layout_t *rr_numa_layout(void);

/* Fills a zeroed `layout` from a directory like /sys/devices/system. The CPUs that the caller may
 * run on always exist, and if the directory lists no node, all are on node 0. */
void rr_numa_read_layout(rr_numa_layout_t *layout, const char *directory);

/* The CPU that the caller ran on a moment ago; 0 if the kernel will not say. */
int rr_numa_current_cpu(void);

/* Binds whole pages to a node that has memory, or to RR_NODE_ALL. False, with the memory as usable
 * as before, for RR_NODE_ANY, on one node, without libnuma, and where the kernel refuses. */
bool rr_numa_bind(void *start, size_t size, int node);

/* Pin the calling thread to a CPU that exists, or to the CPUs nearest a node that exists: 0, or the
 * error of sched_setaffinity(2). */
int rr_numa_run_on_cpu(int cpu);
int rr_numa_run_on_node(int node);

#endif
