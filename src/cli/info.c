/* rrmm info: how this copy was built, and what it finds on this machine. */
#include "cli/cli.h"
#include "ecc/cpu.h"
#include "os/memory.h"
#include "os/numa.h"

#include <stdio.h>
#include <stdlib.h>

static void print_nodes(void)
{
    const rr_numa_layout_t *layout = rr_numa_layout();
    printf("numa nodes: %d\n", layout->node_count);
    for (int number = 0; number < layout->node_limit; number++) {
        const rr_numa_node_t *node = &layout->nodes[number];
        if (node->exists)
            printf("node %d: %d CPU%s%s\n", number, node->cpu_count,
                   node->cpu_count == 1 ? "" : "s", node->has_memory ? "" : ", no memory");
    }
}

static int info(int argc, char **argv)
{
    if (argc > 1)
        rr_cli_usage_error("unexpected argument '%s'", argv[1]);
    printf("version: " PACKAGE_VERSION "\n"
           "arena: " RR_ARENA_CHOICE "\n"
           "lock: " RR_LOCK_CHOICE "\n"
           "ecc: " RR_ECC_CHOICE "\n");
    printf("libnuma: %s\n", RR_NUMA ? "yes" : "no");
    printf("valgrind: %s\n", RR_VALGRIND ? "yes" : "no");
    printf("vector path: %s\n", rr_cpu_path_name());
    printf("page size: %zu\n", rr_os_page_size());
    print_nodes();
    return EXIT_SUCCESS;
}

const rr_command_t rr_info_command = {
    .name = "info",
    .summary = "show the version, configure choices, vector path and NUMA nodes",
    .help = "Usage: rrmm info\n"
            "Shows how rrmm was built and what it finds on this machine, as 'key: value' lines.\n",
    .run = info,
};
