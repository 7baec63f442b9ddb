/* Monitors are found among the listening sockets. Any user can make such a socket, so a monitor is
 * trusted only about its own user's processes, unless it is root's. */
#include "cli/protect/query.h"

#include "cli/cli.h"
#include "os/proc.h"
#include "os/process.h"
#include "os/remote.h"
#include "os/socket.h"
#include "protect/tree.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    PATIENCE_MS = 2000,
    LISTENING = 0x10000
};

rr_status_t *rr_query_find(const rr_statuses_t *statuses, uint32_t pid)
{
    for (size_t i = 0; i < statuses->count; i++)
        if (statuses->list[i].pid == pid)
            return &statuses->list[i];
    return NULL;
}

static bool is_trustworthy(const rr_peer_t *monitor, uint32_t pid)
{
    const int directory = rr_proc_open_process(pid);
    rr_proc_status_t status;
    const bool is_own = rr_proc_status(directory, &status) && status.user == monitor->user;

    rr_os_close(directory);
    return is_own || monitor->user == 0 || monitor->user == rr_os_effective_uid();
}

static void add(rr_statuses_t *statuses, rr_status_t status)
{
    status.name[sizeof status.name - 1] = '\0';
    status.device_cause[sizeof status.device_cause - 1] = '\0';
    status.untracked_cause[sizeof status.untracked_cause - 1] = '\0';
    statuses->list = rr_cli_grow(statuses->list, statuses->count, &statuses->room, sizeof status);
    statuses->list[statuses->count++] = status;
}

/* The size of the reply, or a negative errno value. */
static long ask(const char *name, uint32_t after_pid, rr_status_t *batch, rr_peer_t *monitor)
{
    const rr_message_t message = {.kind = RR_STATUS, .after_pid = after_pid};
    struct pollfd reply = {rr_socket_connect(name, PATIENCE_MS), POLLIN, 0};
    long result = reply.fd < 0 ? reply.fd : rr_socket_peer(reply.fd, monitor);

    if (result == 0 && (result = rr_socket_send(reply.fd, &message, sizeof message, NULL, 0)) > 0) {
        (void)rr_socket_poll(&reply, 1, PATIENCE_MS * RR_MILLISECOND);
        result = rr_socket_peek(reply.fd, batch, RR_STATUS_BATCH * sizeof *batch);
    }
    rr_os_close(reply.fd);
    return result;
}

/* False if it does not answer. A monitor that is exiting refuses the connection instead. */
static bool query(const char *name, rr_statuses_t *statuses)
{
    static rr_status_t batch[RR_STATUS_BATCH];
    size_t count = RR_STATUS_BATCH;
    rr_peer_t monitor;

    for (uint32_t after_pid = 0; count == RR_STATUS_BATCH;) {
        const long size = ask(name, after_pid, batch, &monitor);
        const size_t known = statuses->count;

        if (size == -EAGAIN)
            return false;
        count = size > 0 ? (size_t)size / sizeof *batch : 0;
        for (size_t i = 0; i < count; i++) {
            if (batch[i].pid > after_pid && is_trustworthy(&monitor, batch[i].pid) &&
                rr_query_find(statuses, batch[i].pid) == NULL)
                add(statuses, batch[i]);
            after_pid = batch[i].pid;
        }
        if (statuses->count == known)
            break;
    }
    return true;
}

/* The name ends with the monitor's user. */
static bool may_have_our_processes(const char *name)
{
    const char *user = strrchr(name, '-') + 1;
    const uint64_t number = rr_text_parse_number(&user, 10);

    return *user == '\0' &&
           (rr_os_effective_uid() == 0 || number == 0 || number == rr_os_effective_uid());
}

static int by_pid(const void *a, const void *b)
{
    const rr_status_t *const left = a, *const right = b;

    return (left->pid > right->pid) - (left->pid < right->pid);
}

static bool has_all(const rr_statuses_t *statuses, const rr_pids_t *wanted)
{
    for (size_t i = 0; i < wanted->count; i++)
        if (rr_query_find(statuses, wanted->list[i]) == NULL)
            return false;
    return wanted->count != 0;
}

static bool is_monitor(const char *line, char name[static 128])
{
    unsigned flags;

    return sscanf(line, "%*s %*s %*s %x %*s %*s %*s @%127s", &flags, name) == 2 &&
           (flags & LISTENING) != 0 && rr_text_after(name, RR_SOCKET_PREFIX) != NULL;
}

bool rr_query_monitors(rr_statuses_t *statuses, const rr_pids_t *wanted)
{
    rr_proc_reader_t sockets = {.fd = rr_os_open(AT_FDCWD, "/proc/net/unix", O_RDONLY)};
    char line[256], name[128], (*silent)[sizeof name] = NULL;
    size_t silent_count = 0, silent_room = 0;
    bool found_all = false;

    if (sockets.fd < 0) {
        errno = -sockets.fd;
        rr_cli_fail("cannot read /proc/net/unix");
    }
    *statuses = (rr_statuses_t){0};
    while (!found_all && rr_proc_line(&sockets, line, sizeof line)) {
        if (!is_monitor(line, name) || !may_have_our_processes(name))
            continue;
        if (!query(name, statuses)) {
            silent = rr_cli_grow(silent, silent_count, &silent_room, sizeof *silent);
            memcpy(silent[silent_count++], name, sizeof name);
        }
        found_all = has_all(statuses, wanted);
    }
    rr_os_close(sockets.fd);
    if (statuses->count != 0)
        qsort(statuses->list, statuses->count, sizeof *statuses->list, by_pid);
    for (size_t i = 0; i < silent_count && !found_all; i++)
        rr_cli_say("a monitor of user %s does not answer; has it been stopped?",
                   strrchr(silent[i], '-') + 1);
    free(silent);
    return found_all || silent_count == 0;
}

rr_pids_t rr_query_pids(int argc, char **argv)
{
    rr_pids_t pids = {0};
    size_t room = 0;

    for (int i = optind; i < argc; i++) {
        const char *end = argv[i];
        const uint64_t pid = rr_text_parse_number(&end, 10);
        size_t place = 0;

        if (*end != '\0' || pid == 0 || pid > INT32_MAX || strlen(argv[i]) > 10)
            rr_cli_usage_error("'%s' is not a process id", argv[i]);
        while (place < pids.count && pids.list[place] != pid)
            place++;
        pids.list = rr_cli_grow(pids.list, pids.count, &room, sizeof *pids.list);
        pids.list[place] = (uint32_t)pid;
        pids.count += place == pids.count;
    }
    return pids;
}
