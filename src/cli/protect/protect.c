/* rrmm protect: attaches to running processes, and is their monitor. */
#include "cli/cli.h"
#include "cli/protect/attach.h"
#include "cli/protect/query.h"
#include "malloc/options.h"
#include "os/daemon.h"
#include "os/remote.h"
#include "protect/monitor/admit.h"
#include "protect/monitor/monitor.h"
#include "protect/monitor/requests.h"
#include "protect/tree.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static rr_protect_settings_t take_options(int argc, char **argv)
{
    static const struct option options[] = {
        {"log", required_argument, NULL, 'l'}, {"cpu", required_argument, NULL, 'c'}, {0}};
    rr_protect_settings_t settings = rr_options_parse(getenv("RRMM_OPTIONS")).protect;

    for (int option; (option = rr_cli_option(argc, argv, options)) != -1;) {
        if (option == 'c') {
            settings.cpu_percent = (unsigned)rr_cli_number("cpu", optarg, 1, 100);
        } else if ((settings.log_length = strlen(settings.log = optarg)) == 0) {
            rr_cli_usage_error("--log takes the name of a file, or syslog");
        }
    }
    if (settings.log_length == 0)
        settings.log_length = strlen(settings.log = "stderr");
    return settings;
}

static void exit_on_error(const char *cause, uint32_t pid)
{
    if (cause == NULL)
        return;
    if (pid != 0)
        rr_cli_say("cannot protect process %u: %s", (unsigned)pid, cause);
    else
        rr_cli_say("cannot protect: %s", cause);
    exit(RR_EXIT_TROUBLE);
}

static int protect(int argc, char **argv)
{
    rr_protect_settings_t settings = take_options(argc, argv);
    const rr_pids_t pids = rr_query_pids(argc, argv);
    rr_configuration_t configuration;
    rr_statuses_t known;

    if (pids.count == 0)
        rr_cli_usage_error("no process to protect");
    exit_on_error(rr_tree_create(&settings.tree), 0);
    exit_on_error(rr_tree_configure(&settings, &configuration), 0);
    (void)rr_query_monitors(&known, &pids);
    for (size_t i = 0; i < pids.count; i++)
        if (rr_query_find(&known, pids.list[i]) != NULL)
            exit_on_error("it is protected already", pids.list[i]);
    free(known.list);

    const int listener = rr_tree_listen(&settings.tree);
    if (listener < 0) {
        errno = -listener;
        rr_cli_fail("cannot make a local socket");
    }
    rr_daemon_init("rrmm");
    rr_requests_configure(settings.tree.token, &configuration, true);
    for (size_t i = 0; i < pids.count; i++) {
        const rr_registration_t registration = {
            .idle_ms = settings.idle_ms, .dma = settings.dma, .fatal = settings.fatal};
        int fds[RR_FD_COUNT];

        exit_on_error(pids.list[i] == (uint32_t)getpid() ? "that is this command"
                                                         : rr_attach_running(pids.list[i], fds),
                      pids.list[i]);
        rr_admit_enqueue(&registration, fds, pids.list[i],
                         &(rr_peer_t){.user = rr_os_effective_uid()});
    }
    free(pids.list);
    rr_monitor_run(listener);
    return EXIT_SUCCESS;
}

const rr_command_t rr_protect_command = {
    .name = "protect",
    .summary = "repair bit flips in processes that are already running",
    .help = "Usage: rrmm protect [OPTION...] PID...\n"
            "Protects running processes until they end. They keep their own malloc, and are left\n"
            "as they were when this command ends.\n\n"
            "  --log=FILE     log each fault to a file, or to syslog; standard error by default\n"
            "  --cpu=PERCENT  the share of one core that this may take; 5 by default\n",
    .run = protect,
};
