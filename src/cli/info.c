/* rrmm info: how this copy was built, and what it finds on this machine. */
#include "cli/cli.h"
#include "os/memory.h"

#include <stdio.h>
#include <stdlib.h>

static int info(int argc, char **argv)
{
    if (argc > 1)
        rr_cli_usage_error("unexpected argument '%s'", argv[1]);
    printf("version: " PACKAGE_VERSION "\n"
           "arena: " RR_ARENA_CHOICE "\n"
           "lock: " RR_LOCK_CHOICE "\n"
           "ecc: " RR_ECC_CHOICE "\n");
    printf("page size: %zu\n", rr_os_page_size());
    return EXIT_SUCCESS;
}

const rr_command_t rr_info_command = {
    .name = "info",
    .summary = "show the version, configure choices, vector path and NUMA nodes",
    .help = "Usage: rrmm info\n"
            "Shows how rrmm was built and what it finds on this machine, as 'key: value' lines.\n",
    .run = info,
};
