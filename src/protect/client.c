/* The program's side of protection: its start, its forks and its statistics. */
#include "protect/client.h"

#include "os/error-stream.h"
#include "os/memory.h"
#include "os/proc.h"
#include "os/process.h"
#include "os/socket.h"
#include "protect/fds.h"
#include "protect/tree.h"

#include <string.h>
#include <unistd.h>

enum {
    REFUSED_STATUS = 125,
    TIMEOUT_SECONDS = 5 /* for a monitor that has been stopped or killed */
};

static struct {
    rr_protect_settings_t settings;
    char log[RR_LOG_NAME]; /* a copy, since a program may write over its environment */
    const void *heap;
    rr_mailbox_t *mailbox;
    uint32_t pid; /* that has registered, or 0 */
} client;

static void exit_on_error(const char *cause)
{
    if (cause == NULL)
        return;
    rr_os_warn((const char *[]){"cannot protect: ", cause, NULL});
    _exit(REFUSED_STATUS);
}

void rr_protect_open_tree(rr_protect_settings_t *settings)
{
    rr_configuration_t configuration;
    int fds[RR_FD_COUNT];

    exit_on_error(rr_tree_create(&settings->tree));
    exit_on_error(rr_fds_open(settings, fds));
    exit_on_error(rr_fds_check(fds));
    rr_fds_close(fds);
    exit_on_error(rr_tree_configure(settings, &configuration));
    exit_on_error(rr_tree_start_monitor(&settings->tree, &configuration));
}

/* Points the entry at a new, longer string. The old string is not changed. */
static void add_tree_to_environment(char **environment)
{
    rr_text_t item = {.fd = -1};

    rr_text_string(&item, ",");
    rr_tree_format(&client.settings.tree, &item);
    for (char **entry = environment != NULL ? environment : environ; *entry != NULL; entry++) {
        if (rr_text_after(*entry, "RRMM_OPTIONS=") == NULL)
            continue;
        const size_t length = strlen(*entry);
        char *const longer = rr_os_map(rr_align_up(length + item.length + 1, rr_os_page_size()));

        if (longer != NULL) {
            memcpy(longer, *entry, length);
            memcpy(longer + length, item.buffer, item.length + 1);
            *entry = longer;
        }
        return;
    }
}

/* A seccomp filter installed after the first process started might kill this one for any call
 * below. */
static const char *register_self(void)
{
    rr_proc_status_t status;
    int fds[RR_FD_COUNT];

    client.pid = 0;
    if (client.mailbox == NULL)
        return "there is no memory for it; raise the limit on memory";
    if (rr_proc_own_status(&status) && status.filters > client.settings.tree.filters)
        return "it is under a seccomp filter that its first process was not; start protection "
               "inside the filter";
    const uint32_t pid = rr_os_process_id();
    client.mailbox->nonce = rr_os_clock(CLOCK_MONOTONIC) ^ (uint64_t)pid << 32;
    client.mailbox->tracks_writes = 0;
    memset(&client.mailbox->report, 0, sizeof client.mailbox->report);

    const char *cause = rr_fds_open(&client.settings, fds);
    if (cause == NULL)
        cause = rr_tree_register(&client.settings,
                                 (rr_registration_t){.mailbox = (uintptr_t)client.mailbox,
                                                     .nonce = client.mailbox->nonce,
                                                     .heap = (uintptr_t)client.heap},
                                 fds);
    rr_fds_close(fds);
    client.pid = cause == NULL ? pid : 0;
    return cause;
}

static void register_descendant(void)
{
    const char *const cause = register_self();

    if (cause != NULL)
        rr_os_warn((const char *[]){"a child process is not protected: ", cause, NULL});
}

void rr_protect_start(const rr_protect_settings_t *settings, char **environment, const void *heap)
{
    client.settings = *settings;
    if (settings->log_length != 0)
        client.settings.log =
            memcpy(client.log, settings->log, rr_min(settings->log_length, sizeof client.log));
    client.heap = heap;
    client.mailbox = rr_os_map(rr_os_page_size());
    if (settings->tree.name != 0) {
        register_descendant();
        return;
    }
    rr_protect_open_tree(&client.settings);
    exit_on_error(register_self());
    add_tree_to_environment(environment);
}

/* If the parent could not register, it has printed a warning, so the child stays silent. */
void rr_protect_in_child(void)
{
    if (client.pid != 0)
        register_descendant();
}

bool rr_protect_is_on(void)
{
    return client.pid != 0 && client.pid == rr_os_process_id();
}

void rr_protect_announce_userfaultfd(void)
{
    if (client.mailbox != NULL)
        *(volatile uint8_t *)&client.mailbox->announces_userfaultfd = 1;
}

bool rr_protect_release(uint64_t start, uint64_t size)
{
    const rr_message_t message = {client.settings.tree.token, RR_RELEASE, .release = {start, size}};
    const uint64_t end = rr_os_clock(CLOCK_MONOTONIC) + TIMEOUT_SECONDS * RR_SECOND;
    struct pollfd reply = {.events = POLLIN};

    if (size == 0)
        *(volatile uint8_t *)&client.mailbox->tracks_writes = 1;
    reply.fd = rr_tree_connect(&client.settings.tree);
    if (reply.fd >= 0 && rr_socket_send(reply.fd, &message, sizeof message, NULL, 0) > 0)
        while (rr_socket_poll(&reply, 1, RR_SECOND) <= 0 && rr_os_clock(CLOCK_MONOTONIC) < end)
            continue;
    rr_os_close(reply.fd);
    return reply.revents != 0;
}

const _Atomic uint32_t *rr_protect_scrub_requests(void)
{
    return client.mailbox != NULL ? &client.mailbox->scrub_requests : NULL;
}

/* The monitor's write is not atomic, so the report is read until two copies agree. */
rr_summary_t rr_protect_summary(void)
{
    __typeof__(client.mailbox->report) report = {0};

    while (rr_protect_is_on() && memcmp(&report, &client.mailbox->report, sizeof report) != 0) {
        report = client.mailbox->report;
        atomic_thread_fence(memory_order_acquire); /* the second read follows the first */
    }
    if (rr_os_clock(CLOCK_MONOTONIC) > report.time + TIMEOUT_SECONDS * RR_SECOND)
        report.summary.resting_bytes = report.summary.sealed_bytes = 0;
    return report.summary;
}
