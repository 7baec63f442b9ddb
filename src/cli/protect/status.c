/* rrmm status: shows what protection covers, and what it has found. */
#include "cli/cli.h"
#include "cli/protect/formats.h"

#include <stdlib.h>

/* Reports each process that is missing. False if any is. */
static bool keep_named(rr_statuses_t *statuses, const rr_pids_t *pids)
{
    size_t kept = 0;

    for (size_t i = 0; i < pids->count; i++) {
        rr_status_t *const found = rr_query_find(statuses, pids->list[i]);

        if (found != NULL) {
            const rr_status_t displaced = statuses->list[kept];

            statuses->list[kept++] = *found;
            *found = displaced;
        } else {
            rr_cli_say("process %u is not protected, or is not yours", (unsigned)pids->list[i]);
        }
    }
    statuses->count = kept;
    return kept == pids->count;
}

static int status(int argc, char **argv)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'}, {"prometheus", no_argument, NULL, 'p'}, {0}};
    int format = 0;
    rr_statuses_t statuses;

    for (int option; (option = rr_cli_option(argc, argv, options)) != -1; format = option)
        if (format != 0 && format != option)
            rr_cli_usage_error("give --json or --prometheus, not both");

    const rr_pids_t pids = rr_query_pids(argc, argv);
    bool is_complete = rr_query_monitors(&statuses, &pids);
    if (pids.count != 0)
        is_complete = keep_named(&statuses, &pids);
    else if (statuses.count == 0 && format == 0 && is_complete)
        rr_cli_say("no process of yours is protected");
    (format == 'j'   ? rr_print_json
     : format == 'p' ? rr_print_prometheus
                     : rr_print_table)(&statuses);
    free(statuses.list);
    free(pids.list);
    return is_complete ? EXIT_SUCCESS : EXIT_FAILURE;
}

const rr_command_t rr_status_command = {
    .name = "status",
    .summary = "show what protection covers, and what it has repaired",
    .help = "Usage: rrmm status [--json | --prometheus] [PID...]\n"
            "Shows every protected process that you may see, or those named.\n\n"
            "  --json        print one object a line\n"
            "  --prometheus  print metrics in Prometheus's text format\n",
    .run = status,
};
