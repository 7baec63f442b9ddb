/* The list of clients, and access to their memory. */
#include "protect/monitor/clients.h"

#include "ecc/sector.h"
#include "os/daemon.h"
#include "os/memory.h"
#include "os/process.h"
#include "os/remote.h"
#include "protect/fds.h"
#include "protect/monitor/chunks.h"

rr_client_t *rr_clients;
size_t rr_client_count;

static size_t mapped_size(void)
{
    return rr_align_up(sizeof(rr_client_t), rr_os_page_size());
}

static uint64_t checksum_of(const rr_client_config_t *config)
{
    uint64_t sum = 0;

    for (size_t at = 0; at + sizeof sum <= sizeof *config; at += sizeof sum)
        sum = rr_mix(sum, rr_load_le64((const uint8_t *)config + at));
    return sum;
}

/* False where Yama would refuse, since it logs each attempt. */
static bool may_trace(const rr_client_config_t *config)
{
    char scope[4];

    rr_proc_read_line(AT_FDCWD, "/proc/sys/kernel/yama/ptrace_scope", scope, sizeof scope);
    return config->user == rr_os_effective_uid() && *scope <= (config->user == 0 ? '2' : '0');
}

rr_client_t *rr_client_add(const rr_client_config_t *config)
{
    rr_client_t *const client = rr_os_map(mapped_size());

    if (client == NULL)
        return NULL;
    client->config = *config;
    client->checksum = checksum_of(&client->config);
    client->thread = -1;
    client->round.due = config->arrival;
    client->is_tracked = config->fds[RR_FD_USERFAULT] >= 0;
    client->may_trace = may_trace(config);
    client->mappings.needs_details = true;
    client->next = rr_clients;
    rr_clients = client;
    rr_client_count++;
    return client;
}

/* Damaged descriptors stay open, since they may now name another client's. */
void rr_client_remove(rr_client_t *client)
{
    rr_client_t **link = &rr_clients;

    while (*link != client)
        link = &(*link)->next;
    *link = client->next;
    rr_client_count--;
    if (rr_client_is_intact(client)) {
        rr_fds_close(client->config.fds);
        rr_os_close(client->thread);
    }
    rr_chunks_drop(&client->chunks, 0, UINT64_MAX);
    rr_array_free(&client->chunks);
    rr_array_free(&client->mappings.list);
    rr_array_free(&client->mappings.names);
    (void)rr_os_unmap(client, mapped_size());
}

void rr_client_close_userfault(rr_client_t *client)
{
    if (!rr_client_is_intact(client))
        return;
    rr_os_close(client->config.fds[RR_FD_USERFAULT]);
    client->config.fds[RR_FD_USERFAULT] = -1;
    client->checksum = checksum_of(&client->config);
}

bool rr_client_is_intact(const rr_client_t *client)
{
    return client->checksum == checksum_of(&client->config);
}

bool rr_client_is_alive(const rr_client_t *client)
{
    return rr_client_is_intact(client) && rr_remote_has_memory(client->config.fds[RR_FD_MEMORY]);
}

typedef struct {
    rr_client_t *client;
    int threads;
} search_t;

static bool try_thread(void *context, const char *name, uint32_t number)
{
    const search_t *const search = context;
    rr_client_t *const client = search->client;

    (void)number;
    rr_os_close(client->thread);
    client->thread = rr_os_open(search->threads, name, O_RDONLY | O_DIRECTORY);
    return !rr_proc_status(client->thread, &client->status) || !client->status.has_memory;
}

/* /proc/PID shows no memory and no descriptors once the main thread has exited. */
void rr_client_refresh(rr_client_t *client, uint64_t age)
{
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);
    rr_os_stat_t memory;

    if (client->status_time != 0 && now - client->status_time < age)
        return;
    client->status_time = now;
    if (!rr_proc_status(client->thread, &client->status) || !client->status.has_memory) {
        search_t search = {client,
                           rr_os_open(client->config.fds[RR_FD_DIRECTORY], "task", O_RDONLY)};

        (void)rr_os_each_numeric_entry(search.threads, try_thread, &search);
        rr_os_close(search.threads);
    }
    /* If the process is not dumpable, the monitor, which holds copies of its pages, must not be
     * either. */
    if (rr_os_stat(client->thread, "mem", &memory) == 0 && memory.owner != client->status.user &&
        rr_client_is_alive(client))
        rr_daemon_set_undumpable();
}

bool rr_client_read(const rr_client_t *client, void *to, uint64_t address, size_t size)
{
    return rr_remote_read(client->config.fds[RR_FD_MEMORY], to, address, size) == size;
}

bool rr_client_write(const rr_client_t *client, const void *from, uint64_t address, size_t size)
{
    return rr_remote_write(client->config.fds[RR_FD_MEMORY], from, address, size) == size;
}

bool rr_client_read_mailbox(const rr_client_t *client, rr_mailbox_t *mailbox)
{
    return client->config.settings.mailbox != 0 &&
           rr_client_read(client, mailbox, client->config.settings.mailbox, sizeof *mailbox) &&
           mailbox->nonce == client->config.settings.nonce;
}

bool rr_client_tracks_writes(const rr_client_t *client)
{
    rr_mailbox_t mailbox;

    return rr_client_read_mailbox(client, &mailbox) && mailbox.tracks_writes != 0;
}

/* A client that registered as root is judged by its current ids. Any other is judged by the ids
 * that it registered with, so that it cannot gain privileges. */
void rr_client_open_files_as(const rr_client_t *client)
{
    static bool has_changed;
    uint32_t user = 65534, group = 65534; /* nobody */

    if (client == NULL && has_changed)
        rr_os_open_files_as(0, 0);
    if (client != NULL && client->config.user != 0) {
        user = client->config.user;
        group = client->config.group;
    } else if (client != NULL && client->status.has_memory) {
        user = (uint32_t)client->status.user;
        group = (uint32_t)client->status.group;
    }
    has_changed = client != NULL && user != 0 && rr_os_effective_uid() == 0;
    if (has_changed)
        rr_os_open_files_as(user, group);
}
