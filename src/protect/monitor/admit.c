/* The queue of registrations, and the checks on what another user's process sends. */
#include "protect/monitor/admit.h"

#include "os/process.h"
#include "os/remote.h"
#include "protect/handles.h"
#include "protect/monitor/departures.h"
#include "protect/monitor/log.h"

#include <string.h>

#define LEAST_AGE (100 * RR_MILLISECOND)

enum {
    QUEUE = 64
};

static struct {
    rr_credentials_t entries[QUEUE];
    size_t first, count;
} queue;

static bool is_same_file(int fd, int folder, const char *name)
{
    rr_os_stat_t sent, own;

    return rr_os_stat(fd, "", &sent) == 0 && rr_os_stat(folder, name, &own) == 0 &&
           sent.inode == own.inode && sent.file_system == own.file_system;
}

/* Root must not read or write whatever such a process sends. It keeps only what it can see to be
 * the sender's own. */
static void discard_unproven(rr_credentials_t *fixed)
{
    static const char *const names[] = {RR_FD_NAMES};
    int *const fds = fixed->fds;
    char link[32];

    rr_os_close(fds[RR_FD_FOLDER]);
    fds[RR_FD_FOLDER] = rr_proc_open_process(fixed->pid);
    (void)rr_os_fd_path(fds[RR_FD_USERFAULT], link, sizeof link);
    for (size_t i = RR_FD_MEMORY; i < RR_FD_COUNT; i++) {
        if (i == RR_FD_USERFAULT ? strcmp(link, "anon_inode:[userfaultfd]") != 0
                                 : !is_same_file(fds[i], fds[RR_FD_FOLDER], names[i])) {
            rr_os_close(fds[i]);
            fds[i] = -1;
        }
    }
}

/* A process that has changed its user may not open its own files. The monitor does so for it,
 * unless it has become a set-uid program since it asked. */
static bool open_missing(rr_credentials_t *fixed, bool is_foreign)
{
    bool has_all = true;
    rr_proc_status_t status;

    for (size_t i = 0; i < RR_FD_USERFAULT; i++)
        has_all &= fixed->fds[i] >= 0;
    rr_handles_open_files(fixed->fds);
    return has_all || !is_foreign ||
           (rr_proc_status(fixed->fds[RR_FD_FOLDER], &status) && status.user == fixed->user &&
            !rr_proc_gained_privilege(fixed->fds[RR_FD_FOLDER]));
}

static const char *obstacle(const rr_client_t *client)
{
    if (client->fixed.fds[RR_FD_USERFAULT] < 0 && !client->fixed.settings.code_only)
        return "its monitor has no descriptors; raise the limit on open files";
    return rr_handles_check(client->fixed.fds);
}

/* A process that `rrmm run` has registered may load the library later, and register itself. */
static void remove_earlier(const rr_client_t *client)
{
    for (rr_client_t *other = client->next; other != NULL; other = other->next) {
        if (other->fixed.pid == client->fixed.pid && other->fixed.pid != 0) {
            rr_client_remove(other);
            return;
        }
    }
}

static void admit(rr_credentials_t *fixed)
{
    const bool is_foreign = fixed->user != rr_os_effective_uid();
    rr_client_t *client = NULL;
    rr_mailbox_t mailbox;

    if (is_foreign)
        discard_unproven(fixed);
    if (open_missing(fixed, is_foreign) &&
        (fixed->fds[RR_FD_MEMORY] < 0 || rr_remote_has_memory(fixed->fds[RR_FD_MEMORY])))
        client = rr_client_add(fixed);
    if (client == NULL) {
        rr_departures_add(fixed);
        rr_handles_close(fixed->fds);
        return;
    }
    rr_client_refresh(client, 0);

    const char *const cause = obstacle(client);
    if (cause != NULL && (client->status.has_memory || fixed->fds[RR_FD_FOLDER] < 0))
        rr_log_notice(client, "is not protected: ", cause);
    if (cause != NULL ||
        ((is_foreign || fixed->settings.mailbox != 0) && !rr_client_read_mailbox(client, &mailbox)))
        rr_client_remove(client);
    else
        remove_earlier(client);
}

static void admit_first(void)
{
    admit(&queue.entries[queue.first++ % QUEUE]);
    queue.count--;
}

void rr_admit_enqueue(const rr_registration_t *registration, const int fds[RR_FD_COUNT],
                      uint32_t pid, const rr_peer_t *sender)
{
    if (queue.count >= QUEUE)
        admit_first();

    rr_credentials_t *const fixed = &queue.entries[(queue.first + queue.count++) % QUEUE];
    *fixed = (rr_credentials_t){*registration,
                                .pid = pid,
                                .user = sender->user,
                                .group = sender->group,
                                .arrival = rr_os_clock(CLOCK_MONOTONIC),
                                .start_time = (int64_t)rr_os_clock(CLOCK_REALTIME)};
    memcpy(fixed->fds, fds, sizeof fixed->fds);
}

uint64_t rr_admit_due(uint64_t time)
{
    while (queue.count != 0 && queue.entries[queue.first % QUEUE].arrival + LEAST_AGE <= time)
        admit_first();
    return queue.count != 0 ? queue.entries[queue.first % QUEUE].arrival + LEAST_AGE : UINT64_MAX;
}
