/* Looks for evidence of pinned pages. */
#include "protect/monitor/pins.h"

#include "os/process.h"
#include "os/text.h"
#include "protect/monitor/descriptors.h"
#include "protect/monitor/log.h"
#include "protect/monitor/readers.h"

#include <string.h>

#define WARN_AFTER (30 * RR_SECOND)

typedef struct {
    rr_client_t *client;
    rr_fd_scan_t descriptors;
    rr_fd_kind_t worst; /* DEVICE or HIDDEN, once one is found */
    bool has_direct, has_userfaultfd;
} scan_t;

static void set_cause(rr_client_t *client, const char *before, const char *name, const char *after)
{
    rr_text_t text = {.fd = -1};

    rr_text_string(&text, before);
    rr_text_bytes(&text, name, rr_min(strlen(name), sizeof client->metrics.device_cause / 2));
    rr_text_string(&text, after);
    memcpy(client->metrics.device_cause, text.buffer, sizeof client->metrics.device_cause - 1);
}

static bool scan_descriptor(void *context, const char *name, uint32_t fd)
{
    scan_t *const scan = context;
    const rr_fd_kind_t kind = rr_fd_classify(&scan->descriptors, fd);

    (void)name;
    scan->has_direct |= kind == RR_FD_KIND_DIRECT;
    scan->has_userfaultfd |= kind == RR_FD_KIND_USERFAULTFD;
    if (kind == RR_FD_KIND_DEVICE && scan->worst == RR_FD_KIND_COPIES)
        set_cause(scan->client, "it has ", scan->descriptors.name, " open");
    if (kind == RR_FD_KIND_DEVICE || kind == RR_FD_KIND_HIDDEN)
        scan->worst = kind;
    return kind != RR_FD_KIND_HIDDEN;
}

/* A thread that has ended shows an empty directory, so it must be seen alive afterwards. */
static void scan_descriptors(scan_t *scan, rr_client_t *client)
{
    const int directory = rr_os_open(client->thread, "fd", O_RDONLY | O_DIRECTORY);
    char link[8];

    *scan = (scan_t){.client = client, .descriptors.thread = client->thread};
    if (rr_os_each_numeric_entry(directory, scan_descriptor, scan) != 0 ||
        rr_os_read_link(client->thread, "root", link, sizeof link) < 0)
        scan->worst = RR_FD_KIND_HIDDEN;
    rr_os_close(directory);
}

static bool has_pin_evidence(rr_client_t *client, const scan_t *scan)
{
    if (scan->worst == RR_FD_KIND_HIDDEN || !client->status.has_memory) {
        set_cause(client, "its monitor may not see its descriptors", "", "");
        return true;
    }
    if (scan->worst == RR_FD_KIND_DEVICE)
        return true;
    for (const rr_mapping_t *mapping = client->mappings.list.items;
         mapping < rr_mappings_end(client); mapping++) {
        if (mapping->is_device) {
            set_cause(client, "it maps ", rr_mapping_name(client, mapping), "");
            return true;
        }
    }
    if (client->status.pinned_kib != 0)
        set_cause(client, "it has pinned memory", "", "");
    return client->status.pinned_kib != 0;
}

static void warn_once(rr_client_t *client)
{
    rr_text_t cause = {.fd = -1};

    if (client->pins.has_warned || !rr_client_is_alive(client))
        return;
    client->pins.has_warned = true;
    rr_text_printable(&cause, client->metrics.device_cause);
    rr_text_string(&cause, ", so a device may write it; if none does, set protect_dma=0");
    rr_log_notice(client, "gets no more of its writable memory protected: ", cause.buffer);
}

/* Evidence in a single round gives no warning, since the process may just be exiting. */
static bool is_free_of_pins(rr_client_t *client, scan_t *scan, uint64_t now)
{
    if (scan->has_direct)
        client->pins.direct_until = now + RR_PIN_LINGER;
    client->pins.evidence_rounds =
        has_pin_evidence(client, scan) ? client->pins.evidence_rounds + 1 : 0;
    if (client->pins.evidence_rounds > 1)
        warn_once(client);
    if (client->pins.evidence_rounds != 0 && client->pins.unsafe_until != UINT64_MAX)
        client->pins.unsafe_until = now + RR_PIN_LINGER;
    if (now < client->pins.unsafe_until) {
        client->pins.reader_count = 0;
        return false;
    }
    const rr_readers_t readers =
        rr_readers_examine(client, &scan->descriptors, now < client->pins.direct_until);
    if (readers == RR_READERS_RING) {
        client->pins.unsafe_until = UINT64_MAX; /* nothing would show when it is gone */
        set_cause(client, "it has an io_uring with no descriptor", "", "");
    } else if (readers == RR_READERS_PENDING) {
        set_cause(client, "a thread of it may be in a direct read", "", "");
    }
    return readers == RR_READERS_NONE;
}

/* In a container, root may look into another user's process only with that user's ids. */
rr_pins_t rr_pins_examine(rr_client_t *client)
{
    static scan_t scan;
    rr_mailbox_t mailbox;

    scan_descriptors(&scan, client);
    if (scan.worst == RR_FD_KIND_HIDDEN) {
        rr_client_open_files_as(client);
        scan_descriptors(&scan, client);
        rr_client_open_files_as(NULL);
    }
    if (scan.has_userfaultfd &&
        !(rr_client_read_mailbox(client, &mailbox) && mailbox.announces_userfaultfd)) {
        /* It may only be asking whether the kernel has the feature, or be starting a child. */
        if (client->pins.had_userfaultfd)
            return RR_PINS_OWN_USERFAULTFD;
        client->pins.had_userfaultfd = true;
        return RR_PINS_POSSIBLE;
    }
    client->pins.had_userfaultfd = false;

    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);
    if (!client->config.settings.dma || is_free_of_pins(client, &scan, now)) {
        client->pins.unsafe_rounds = 0;
        return RR_PINS_NONE;
    }
    if (client->pins.unsafe_rounds++ == 0)
        client->pins.unsafe_since = now;
    if (now - client->pins.unsafe_since > WARN_AFTER)
        warn_once(client);
    return RR_PINS_POSSIBLE;
}

bool rr_pins_are_ruled_out(const rr_client_t *client)
{
    return !client->config.settings.dma ||
           (client->pins.unsafe_rounds == 0 && client->pins.direct_until <= client->round.armed);
}
