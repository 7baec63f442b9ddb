/* Sets what the last pass covered against what the kernel says is resident. */
#include "protect/monitor/figures.h"

#include "ecc/page.h"
#include "os/process.h"

#include <string.h>

#define FRESH (100 * RR_MILLISECOND)

/* Takes up to `wanted` off `*rest`. The two were counted at different moments. */
static uint64_t take(uint64_t *rest, uint64_t wanted)
{
    const uint64_t taken = wanted < *rest ? wanted : *rest;

    *rest -= taken;
    return taken;
}

static void apportion(rr_client_t *client)
{
    const rr_page_counts_t *const last = &client->pass.last;
    const uint64_t page = sizeof(rr_page_t);
    const int64_t private_bytes = (int64_t)(client->status.anonymous_kib * RR_KIB) +
                                  last->private_beside_anonymous * (int64_t)page;
    rr_status_t *const figures = &client->figures;
    uint64_t *const uncovered = figures->uncovered_bytes;
    uint64_t rest = figures->resident_bytes = client->status.resident_kib * RR_KIB;
    uint64_t private_rest = take(&rest, private_bytes > 0 ? (uint64_t)private_bytes : 0);

    memset(uncovered, 0, sizeof figures->uncovered_bytes);
    figures->summary.private_bytes = private_rest;
    figures->summary.resting_bytes = take(&private_rest, last->resting * page);
    uncovered[RR_UNCOVERED_LOCKED] = take(&private_rest, client->status.locked_kib * RR_KIB);
    uncovered[RR_UNCOVERED_UNTRACKED] = take(&private_rest, last->untracked * page);
    uncovered[client->fixed.settings.code_only || !client->is_tracked ? RR_UNCOVERED_UNTRACKED
              : client->pins.doubts > 1                               ? RR_UNCOVERED_DEVICE
                                        : RR_UNCOVERED_BUSY] += private_rest;
    figures->summary.sealed_bytes = take(&rest, last->sealed * page);
    uncovered[RR_UNCOVERED_SHARED] = take(&rest, client->status.shared_kib * RR_KIB);
    uncovered[RR_UNCOVERED_FILE] = rest;
}

void rr_figures_end_pass(rr_client_t *client)
{
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);

    client->figures.pass_ns = client->pass.ended != 0 ? now - client->pass.ended : 0;
    client->pass.ended = now;
    client->pass.last = client->pass.counts;
    client->pass.counts = (rr_page_counts_t){0};
    client->pass.cursor = 0;
    rr_client_refresh(client, FRESH);
    rr_figures_publish(client);
}

void rr_figures_publish(rr_client_t *client)
{
    const uint64_t address = client->fixed.settings.mailbox;
    const size_t from = offsetof(rr_mailbox_t, scrub_requests);
    rr_mailbox_t mailbox;

    if (!rr_client_read_mailbox(client, &mailbox))
        return;
    apportion(client);
    atomic_init(&mailbox.scrub_requests, client->scrub_requests);
    mailbox.report.time = rr_os_clock(CLOCK_MONOTONIC);
    mailbox.report.summary = client->figures.summary;
    (void)rr_client_write(client, (const char *)&mailbox + from, address + from,
                          sizeof mailbox - from);
}

rr_status_t rr_figures_status(rr_client_t *client)
{
    rr_client_refresh(client, FRESH);
    apportion(client);

    rr_status_t status = client->figures;
    status.pid = client->fixed.pid;
    status.monitor_pid = rr_os_process_id();
    status.age_ns = rr_os_clock(CLOCK_MONOTONIC) - client->fixed.arrival;
    rr_proc_read_line(client->fixed.fds[RR_FD_FOLDER], "comm", status.name, sizeof status.name);
    if (client->fixed.settings.code_only)
        strcpy(status.untracked_cause, client->fixed.settings.heap != 0
                                           ? "real-time mode allows no page faults"
                                           : "protect=code leaves data alone");
    return status;
}
