/* The layout of CPUs and nodes, read from folders that describe machines unlike this one. */
#include "check.h"
#include "os/numa.h"

#include <string.h>
#include <sys/stat.h>

static rr_numa_layout_t layout;

static void put(const char *path, const char *text)
{
    for (const char *slash = path; (slash = strchr(slash, '/')) != NULL; slash++) {
        char folder[64] = {0};
        memcpy(folder, path, (size_t)(slash - path));
        mkdir(folder, 0700);
    }
    FILE *file = fopen(path, "w");
    CHECK(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
}

static void read_layout(const char *folder)
{
    memset(&layout, 0, sizeof layout);
    rr_numa_read_layout(&layout, folder);
}

/* Node 2 has no memory, and node 70 no CPUs. CPUs below 4000 are left to the real machine. */
static void gaps_high_numbers_and_empty_nodes(void)
{
    put("odd/cpu/online", "4000-4001,4004,5000-5002,8191\n");
    put("odd/node/online", "0,2-3,70\n");
    put("odd/node/has_memory", "0,3,70\n");
    put("odd/node/node0/cpulist", "4000\n");
    put("odd/node/node2/cpulist", "4001,5000-5002\n");
    put("odd/node/node3/cpulist", "4004,8191\n");
    put("odd/node/node70/cpulist", "\n");
    put("odd/node/node0/distance", "10 30 30 40\n");
    put("odd/node/node2/distance", "30 10 12 20\n");
    put("odd/node/node3/distance", "30 12 10 25\n");
    put("odd/node/node70/distance", "40 20 25 10\n");
    read_layout("odd");

    CHECK_EQ(layout.cpu_limit, 8192);
    CHECK(layout.cpus[4001].exists && !layout.cpus[4002].exists && layout.cpus[5002].exists);
    CHECK_EQ(layout.cpus[4000].node, 0);
    CHECK_EQ(layout.cpus[5001].node, 2);
    CHECK_EQ(layout.cpus[8191].node, 3);
    CHECK_EQ(layout.node_count, 4);
    CHECK_EQ(layout.node_limit, 71);
    CHECK(!layout.nodes[1].exists && layout.nodes[2].exists && !layout.nodes[2].has_memory);
    CHECK_EQ(layout.nodes[2].cpu_count, 4);
    CHECK_EQ(layout.nodes[2].memory_node, 3);
    CHECK_EQ(layout.nodes[2].cpu_node, 2);
    CHECK_EQ(layout.nodes[70].memory_node, 70);
    CHECK_EQ(layout.nodes[70].cpu_node, 2);
}

static void check_one_node(void)
{
    CHECK_EQ(layout.node_count, 1);
    CHECK(layout.nodes[0].exists && layout.nodes[0].has_memory);
    CHECK(layout.cpus[rr_numa_current_cpu()].exists);
    CHECK_EQ(layout.cpus[rr_numa_current_cpu()].node, 0);
}

static void no_sysfs_means_one_node(void)
{
    read_layout("absent");
    check_one_node();
}

static void nonsense_means_one_node(void)
{
    put("bad/cpu/online", "9-3,99999999999999-,-1,x");
    put("bad/node/online", "5000,none");
    read_layout("bad");
    check_one_node();
}

int main(void)
{
    RUN(gaps_high_numbers_and_empty_nodes);
    RUN(no_sysfs_means_one_node);
    RUN(nonsense_means_one_node);
    return 0;
}
