/* The queue of registrations, and the checks on what another user's process sends. */
#include "protect/monitor/admit.h"

#include "os/process.h"
#include "os/remote.h"
#include "protect/fds.h"
#include "protect/monitor/exec-watch.h"
#include "protect/monitor/log.h"

#include <string.h>

#define MIN_AGE (100 * RR_MILLISECOND)

enum {
    QUEUE = 64
};

static struct {
    rr_client_config_t entries[QUEUE];
    size_t first, count;
} queue;

static bool is_same_file(int fd, int directory, const char *name)
{
    rr_os_stat_t sent, own;

    return rr_os_stat(fd, "", &sent) == 0 && rr_os_stat(directory, name, &own) == 0 &&
           sent.inode == own.inode && sent.file_system == own.file_system;
}

/* A root monitor must not use arbitrary descriptors from another user. It keeps only those that it
 * can verify to be the sender's own /proc files, or a userfaultfd. */
static void close_unverified(rr_client_config_t *config)
{
    static const char *const names[] = {RR_FD_NAMES};
    int *const fds = config->fds;
    char link[32];

    rr_os_close(fds[RR_FD_DIRECTORY]);
    fds[RR_FD_DIRECTORY] = rr_proc_open_process(config->pid);
    (void)rr_os_fd_path(fds[RR_FD_USERFAULT], link, sizeof link);
    for (size_t i = RR_FD_MEMORY; i < RR_FD_COUNT; i++) {
        if (i == RR_FD_USERFAULT ? strcmp(link, "anon_inode:[userfaultfd]") != 0
                                 : !is_same_file(fds[i], fds[RR_FD_DIRECTORY], names[i])) {
            rr_os_close(fds[i]);
            fds[i] = -1;
        }
    }
}

/* A process that has changed its user may not open its own files. The monitor does so for it,
 * unless it has become a set-uid program since it asked. */
static bool open_missing(rr_client_config_t *config, bool is_foreign)
{
    bool has_all = true;
    rr_proc_status_t status;

    for (size_t i = 0; i < RR_FD_USERFAULT; i++)
        has_all &= config->fds[i] >= 0;
    rr_fds_open_files(config->fds);
    return has_all || !is_foreign ||
           (rr_proc_status(config->fds[RR_FD_DIRECTORY], &status) && status.user == config->user &&
            !rr_proc_gained_privilege(config->fds[RR_FD_DIRECTORY]));
}

static const char *obstacle(const rr_client_t *client)
{
    if (client->config.fds[RR_FD_USERFAULT] < 0 && !client->config.settings.code_only)
        return "its monitor has no descriptors; raise the limit on open files";
    return rr_fds_check(client->config.fds);
}

/* A process that `rrmm run` has registered may load the library later, and register itself. */
static void remove_earlier(const rr_client_t *client)
{
    for (rr_client_t *other = client->next; other != NULL; other = other->next) {
        if (other->config.pid == client->config.pid && other->config.pid != 0) {
            rr_client_remove(other);
            return;
        }
    }
}

static void admit(rr_client_config_t *config)
{
    const bool is_foreign = config->user != rr_os_effective_uid();
    rr_client_t *client = NULL;
    rr_mailbox_t mailbox;

    if (is_foreign)
        close_unverified(config);
    if (open_missing(config, is_foreign) &&
        (config->fds[RR_FD_MEMORY] < 0 || rr_remote_has_memory(config->fds[RR_FD_MEMORY])))
        client = rr_client_add(config);
    if (client == NULL) {
        rr_exec_watch_add(config);
        rr_fds_close(config->fds);
        return;
    }
    rr_client_refresh(client, 0);

    const char *const cause = obstacle(client);
    if (cause != NULL && (client->status.has_memory || config->fds[RR_FD_DIRECTORY] < 0))
        rr_log_notice(client, "is not protected: ", cause);
    if (cause != NULL || ((is_foreign || config->settings.mailbox != 0) &&
                          !rr_client_read_mailbox(client, &mailbox)))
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

    rr_client_config_t *const config = &queue.entries[(queue.first + queue.count++) % QUEUE];
    *config = (rr_client_config_t){*registration,
                                   .pid = pid,
                                   .user = sender->user,
                                   .group = sender->group,
                                   .arrival = rr_os_clock(CLOCK_MONOTONIC),
                                   .start_time = (int64_t)rr_os_clock(CLOCK_REALTIME)};
    memcpy(config->fds, fds, sizeof config->fds);
}

uint64_t rr_admit_due(uint64_t time)
{
    while (queue.count != 0 && queue.entries[queue.first % QUEUE].arrival + MIN_AGE <= time)
        admit_first();
    return queue.count != 0 ? queue.entries[queue.first % QUEUE].arrival + MIN_AGE : UINT64_MAX;
}
