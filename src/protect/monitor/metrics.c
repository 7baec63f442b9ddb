/* Compares what the last pass covered with what the kernel reports as resident. */
#include "protect/monitor/metrics.h"

#include "os/process.h"
#include "os/remote.h"

#include <string.h>

#define MAX_STATUS_AGE (100 * RR_MILLISECOND)

/* A page that others share can only be dropped and read again, which takes privilege. Without a
 * disk, a flip in a data file cannot be told from a write. */
static bool could_repair(const rr_visit_t *visit, size_t index)
{
    const rr_mapping_t *const mapping = visit->mappings[index];
    const uint8_t flags = visit->flags[index];

    if ((flags & RR_PAGE_OF_FILE) != 0 && !mapping->is_on_disk && !mapping->is_program)
        return false;
    return mapping->line.shared
               ? (flags & RR_PAGE_EXCLUSIVE) != 0 && visit->client->config.user == 0
               : mapping->line.writable || rr_remote_may_force_writes();
}

/* A flip goes unrepaired if its page is written before the next check. So a page with a history of
 * writes counts as covered only once it has passed a check. */
void rr_metrics_count(const rr_visit_t *visit)
{
    rr_page_counts_t counts = {0};
    bool is_fully_encoded = visit->present != 0;

    for (size_t index = visit->first; index < visit->end; index++) {
        const rr_mapping_t *const mapping = visit->mappings[index];
        const rr_page_state_t page = visit->chunk->pages[index];
        const bool of_file = (visit->flags[index] & RR_PAGE_OF_FILE) != 0;

        if (mapping == NULL)
            continue;
        const bool is_covered =
            (page.state == RR_VERIFIED || (page.state == RR_ENCODED && page.backoff == 0)) &&
            could_repair(visit, index);
        is_fully_encoded &= page.state >= RR_ENCODED;
        if (rr_mapping_is_read_only_file(mapping)) {
            counts.private_adjustment -= !of_file;
            counts.sealed += is_covered;
        } else {
            counts.private_adjustment += of_file;
            counts.resting += is_covered;
            counts.untracked += (visit->flags[index] & RR_PAGE_TRACKED) == 0;
        }
    }
    visit->chunk->counts = counts;
    visit->chunk->is_fully_encoded = is_fully_encoded;
}

void rr_metrics_add_up(rr_client_t *client)
{
    rr_page_counts_t sum = {0};

    for (const rr_chunk_t *chunk = rr_chunks_next(&client->chunks, 0); chunk != NULL;
         chunk = rr_chunks_next(&client->chunks, (uint64_t)chunk->start + RR_CHUNK_SIZE)) {
        sum.resting += chunk->counts.resting;
        sum.sealed += chunk->counts.sealed;
        sum.untracked += chunk->counts.untracked;
        sum.private_adjustment += chunk->counts.private_adjustment;
    }
    client->counts = sum;
    rr_client_refresh(client, MAX_STATUS_AGE);
    rr_metrics_publish(client);
}

/* Subtracts up to `wanted` from `*rest`, and returns the amount. The two were counted at different
 * times, so `wanted` may be the larger. */
static uint64_t take(uint64_t *rest, uint64_t wanted)
{
    const uint64_t taken = wanted < *rest ? wanted : *rest;

    *rest -= taken;
    return taken;
}

static void compute_coverage(rr_client_t *client)
{
    const rr_page_counts_t *const last = &client->counts;
    const uint64_t page = sizeof(rr_page_t);
    const int64_t private_bytes =
        (int64_t)(client->status.anonymous_kib * RR_KIB) + last->private_adjustment * (int64_t)page;
    rr_status_t *const metrics = &client->metrics;
    uint64_t *const uncovered = metrics->uncovered_bytes;
    uint64_t rest = metrics->resident_bytes = client->status.resident_kib * RR_KIB;
    uint64_t private_rest = take(&rest, private_bytes > 0 ? (uint64_t)private_bytes : 0);

    memset(uncovered, 0, sizeof metrics->uncovered_bytes);
    metrics->summary.private_bytes = private_rest;
    metrics->summary.resting_bytes = take(&private_rest, last->resting * page);
    uncovered[RR_UNCOVERED_LOCKED] = take(&private_rest, client->status.locked_kib * RR_KIB);
    uncovered[RR_UNCOVERED_UNTRACKED] = take(&private_rest, last->untracked * page);
    uncovered[client->config.settings.code_only || !client->is_tracked ? RR_UNCOVERED_UNTRACKED
              : client->pins.unsafe_rounds > 1                         ? RR_UNCOVERED_DEVICE
                                               : RR_UNCOVERED_BUSY] += private_rest;
    metrics->summary.sealed_bytes = take(&rest, last->sealed * page);
    uncovered[RR_UNCOVERED_SHARED] = take(&rest, client->status.shared_kib * RR_KIB);
    uncovered[RR_UNCOVERED_FILE] = rest;
}

void rr_metrics_end_pass(rr_client_t *client)
{
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);

    client->metrics.pass_ns = client->pass.ended != 0 ? now - client->pass.ended : 0;
    client->pass.ended = now;
    client->pass.cursor = 0;
    rr_metrics_add_up(client);
}

void rr_metrics_publish(rr_client_t *client)
{
    const uint64_t address = client->config.settings.mailbox;
    const size_t from = offsetof(rr_mailbox_t, scrub_requests);
    rr_mailbox_t mailbox;

    if (!rr_client_read_mailbox(client, &mailbox))
        return;
    compute_coverage(client);
    atomic_init(&mailbox.scrub_requests, client->scrub_requests);
    mailbox.report.time = rr_os_clock(CLOCK_MONOTONIC);
    mailbox.report.summary = client->metrics.summary;
    (void)rr_client_write(client, (const char *)&mailbox + from, address + from,
                          sizeof mailbox - from);
}

rr_status_t rr_metrics_status(rr_client_t *client)
{
    rr_client_refresh(client, MAX_STATUS_AGE);
    compute_coverage(client);

    rr_status_t status = client->metrics;
    status.pid = client->config.pid;
    status.monitor_pid = rr_os_process_id();
    status.age_ns = rr_os_clock(CLOCK_MONOTONIC) - client->config.arrival;
    rr_proc_read_line(client->config.fds[RR_FD_DIRECTORY], "comm", status.name, sizeof status.name);
    if (client->config.settings.code_only)
        strcpy(status.untracked_cause, client->config.settings.heap != 0
                                           ? "real-time mode allows no page faults"
                                           : "protect=code leaves data alone");
    return status;
}
