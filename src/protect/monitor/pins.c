/* Looks for the signs of pinned pages. */
#include "protect/monitor/pins.h"

#include "os/process.h"
#include "os/text.h"
#include "protect/monitor/descriptors.h"
#include "protect/monitor/log.h"
#include "protect/monitor/readers.h"

#include <string.h>

/* The kernel lets go of a ring or a device some time after the program has. */
#define LINGER     (2 * RR_SECOND)
#define LONG_DOUBT (30 * RR_SECOND)

typedef struct {
    rr_client_t *client;
    rr_descriptor_scan_t descriptors;
    rr_descriptor_kind_t worst; /* DEVICE or HIDDEN, once one is found */
    bool has_direct, has_userfaultfd;
} scan_t;

static void set_cause(rr_client_t *client, const char *before, const char *name, const char *after)
{
    rr_text_t text = {.fd = -1};

    rr_text_string(&text, before);
    rr_text_bytes(&text, name, rr_min(strlen(name), sizeof client->figures.device_cause / 2));
    rr_text_string(&text, after);
    memcpy(client->figures.device_cause, text.buffer, sizeof client->figures.device_cause - 1);
}

static bool scan_descriptor(void *context, const char *name, uint32_t fd)
{
    scan_t *const scan = context;
    const rr_descriptor_kind_t kind = rr_descriptor_classify(&scan->descriptors, fd);

    (void)name;
    scan->has_direct |= kind == RR_DESCRIPTOR_DIRECT;
    scan->has_userfaultfd |= kind == RR_DESCRIPTOR_USERFAULTFD;
    if (kind == RR_DESCRIPTOR_DEVICE && scan->worst == RR_DESCRIPTOR_COPIES)
        set_cause(scan->client, "it has ", scan->descriptors.name, " open");
    if (kind == RR_DESCRIPTOR_DEVICE || kind == RR_DESCRIPTOR_HIDDEN)
        scan->worst = kind;
    return kind != RR_DESCRIPTOR_HIDDEN;
}

/* A thread that has ended shows an empty folder, so it must be seen alive afterwards. */
static void scan_descriptors(scan_t *scan, rr_client_t *client)
{
    const int folder = rr_os_open(client->thread, "fd", O_RDONLY | O_DIRECTORY);
    char link[8];

    *scan = (scan_t){.client = client, .descriptors.thread = client->thread};
    if (rr_os_each_numeric_entry(folder, scan_descriptor, scan) != 0 ||
        rr_os_read_link(client->thread, "root", link, sizeof link) < 0)
        scan->worst = RR_DESCRIPTOR_HIDDEN;
    rr_os_close(folder);
}

static bool has_lasting_sign(rr_client_t *client, const scan_t *scan)
{
    if (scan->worst == RR_DESCRIPTOR_HIDDEN || !client->status.has_memory) {
        set_cause(client, "its monitor may not see its descriptors", "", "");
        return true;
    }
    if (scan->worst == RR_DESCRIPTOR_DEVICE)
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

static void say_once(rr_client_t *client)
{
    rr_text_t cause = {.fd = -1};

    if (client->pins.has_said || !rr_client_is_alive(client))
        return;
    client->pins.has_said = true;
    rr_text_printable(&cause, client->figures.device_cause);
    rr_text_string(&cause, ", so a device may write it; if none does, set protect_dma=0");
    rr_log_notice(client, "gets no more of its writable memory protected: ", cause.buffer);
}

/* A sign that is seen only once may be that of a process that is ending. */
static bool is_quiet(rr_client_t *client, scan_t *scan, uint64_t now)
{
    if (scan->has_direct)
        client->pins.direct_until = now + LINGER;
    client->pins.signs = has_lasting_sign(client, scan) ? client->pins.signs + 1 : 0;
    if (client->pins.signs > 1)
        say_once(client);
    if (client->pins.signs != 0 && client->pins.doubt_until != UINT64_MAX)
        client->pins.doubt_until = now + LINGER;
    if (now < client->pins.doubt_until) {
        client->pins.reader_count = 0;
        return false;
    }
    const rr_readers_t readers =
        rr_readers_examine(client, &scan->descriptors, now < client->pins.direct_until);
    if (readers == RR_READERS_RING) {
        client->pins.doubt_until = UINT64_MAX; /* nothing would show when it is gone */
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
    if (scan.worst == RR_DESCRIPTOR_HIDDEN) {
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
    if (!client->fixed.settings.dma || is_quiet(client, &scan, now)) {
        client->pins.doubts = 0;
        return RR_PINS_NONE;
    }
    if (client->pins.doubts++ == 0)
        client->pins.doubt_began = now;
    if (now - client->pins.doubt_began > LONG_DOUBT)
        say_once(client);
    return RR_PINS_POSSIBLE;
}

bool rr_pins_are_ruled_out(const rr_client_t *client)
{
    return !client->fixed.settings.dma ||
           (client->pins.doubts == 0 && client->pins.direct_until <= client->round.armed);
}
