/* Reads the layout of CPUs and nodes from sysfs. libnuma's queries are not used for this: they may
 * print warnings or exit, and a build without libnuma must know which CPUs and nodes exist too. */
#include "os/numa-mask.h"
#include "os/wait.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

enum {
    NAME_SIZE = 32,
    PATH_SIZE = 256
};

static FILE *open_file(const char *directory, const char *name)
{
    char path[PATH_SIZE];
    const int length = snprintf(path, sizeof path, "%s/%s", directory, name);
    return length > 0 && length < PATH_SIZE ? fopen(path, "re") : NULL;
}

/* Adds the members of a list such as "0-3,8" to `mask`. False if there is no such file. */
static bool read_list(rr_mask_t *mask, const char *directory, const char *name)
{
    FILE *file = open_file(directory, name);
    if (file == NULL)
        return false;
    unsigned first;
    unsigned last;
    for (int found; (found = fscanf(file, "%9u-%9u", &first, &last)) > 0; (void)getc(file)) {
        for (unsigned i = first; i <= (found == 1 ? first : last) && i < RR_MAX_CPUS; i++)
            rr_mask_add(mask, (int)i);
    }
    fclose(file);
    return true;
}

static void read_cpus(rr_numa_layout_t *layout, const char *directory)
{
    rr_mask_t cpus = {{0}};
    if (sched_getaffinity(0, sizeof cpus, (cpu_set_t *)&cpus) != 0)
        rr_mask_add(&cpus, 0);
    if (!read_list(&cpus, directory, "cpu/online")) {
        const long count = sysconf(_SC_NPROCESSORS_CONF);
        for (int cpu = 0; cpu < count && cpu < RR_MAX_CPUS; cpu++)
            rr_mask_add(&cpus, cpu);
    }
    for (int cpu = 0; cpu < RR_MAX_CPUS; cpu++) {
        if (rr_mask_has(&cpus, cpu)) {
            layout->cpus[cpu].exists = true;
            layout->cpu_limit = cpu + 1;
        }
    }
}

/* Every CPU starts on the first node, so that a CPU that no node lists still has one. */
static void add_node(rr_numa_layout_t *layout, const char *directory, int node, bool has_memory)
{
    char name[NAME_SIZE];
    rr_mask_t cpus = {{0}};
    snprintf(name, sizeof name, "node/node%d/cpulist", node);
    read_list(&cpus, directory, name);
    for (int cpu = 0; cpu < layout->cpu_limit; cpu++) {
        if (layout->node_count == 0 || rr_mask_has(&cpus, cpu))
            layout->cpus[cpu].node = (uint16_t)node;
    }
    layout->nodes[node].exists = true;
    layout->nodes[node].has_memory = has_memory;
    layout->node_count++;
    layout->node_limit = node + 1;
}

static void read_nodes(rr_numa_layout_t *layout, const char *directory)
{
    rr_mask_t nodes = {{0}};
    rr_mask_t with_memory = {{0}};
    read_list(&nodes, directory, "node/online");
    const bool memory_known = read_list(&with_memory, directory, "node/has_memory");
    for (int node = 0; node < RR_MAX_NODES; node++) {
        if (rr_mask_has(&nodes, node))
            add_node(layout, directory, node, !memory_known || rr_mask_has(&with_memory, node));
    }
    if (layout->node_count == 0)
        add_node(layout, directory, 0, true);
    for (int cpu = 0; cpu < layout->cpu_limit; cpu++) {
        if (layout->cpus[cpu].exists)
            layout->nodes[layout->cpus[cpu].node].cpu_count++;
    }
}

/* A node's distance file has one number for each node that is online, in order. */
static void find_nearest(rr_numa_layout_t *layout, const char *directory, int node)
{
    char name[NAME_SIZE];
    snprintf(name, sizeof name, "node/node%d/distance", node);
    FILE *file = open_file(directory, name);
    rr_numa_node_t *from = &layout->nodes[node];
    unsigned to_memory = UINT_MAX;
    unsigned to_cpus = UINT_MAX;
    from->memory_node = from->cpu_node = (uint16_t)node;
    for (int other = 0; other < layout->node_limit; other++) {
        const rr_numa_node_t *to = &layout->nodes[other];
        if (!to->exists)
            continue;
        unsigned distance;
        if (file == NULL || fscanf(file, "%9u", &distance) != 1)
            distance = UINT_MAX - 1;
        if (other == node)
            distance = 0;
        if (to->has_memory && distance < to_memory) {
            to_memory = distance;
            from->memory_node = (uint16_t)other;
        }
        if (to->cpu_count != 0 && distance < to_cpus) {
            to_cpus = distance;
            from->cpu_node = (uint16_t)other;
        }
    }
    if (file != NULL)
        fclose(file);
}

void rr_numa_read_layout(rr_numa_layout_t *layout, const char *directory)
{
    const int saved = errno;
    read_cpus(layout, directory);
    read_nodes(layout, directory);
    for (int node = 0; node < layout->node_limit; node++) {
        if (layout->nodes[node].exists)
            find_nearest(layout, directory, node);
    }
    errno = saved;
}

static rr_numa_layout_t machine;

static void read_machine(void)
{
    const int cancellation = rr_cancel_disable();
    rr_numa_read_layout(&machine, "/sys/devices/system");
    rr_cancel_restore(cancellation);
}

const rr_numa_layout_t *rr_numa_layout(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, read_machine);
    return &machine;
}
