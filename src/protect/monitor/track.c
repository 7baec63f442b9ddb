/* Rounds: their timing, and the registration of mappings. */
#include "protect/monitor/track.h"

#include "os/memory.h"
#include "os/process.h"
#include "os/userfault.h"
#include "protect/monitor/budget.h"
#include "protect/monitor/log.h"
#include "protect/monitor/metrics.h"
#include "protect/monitor/pins.h"

#include <string.h>

#define ROUND_PERIOD (250 * RR_MILLISECOND)
/* The kernel may pin a page, and copy to it a moment later. */
#define MIN_IDLE (20 * RR_MILLISECOND)

enum {
    FREE_SPLITS = 256,
    ROUNDS_SHARE = 4 /* rounds get 1/4 of the budget, not counting encoding */
};

static bool is_tracked(const rr_client_t *client, const rr_mapping_t *mapping)
{
    return rr_pagemap_is_tracked(client->config.fds[RR_FD_PAGEMAP], mapping->line.start);
}

void rr_track_release(rr_client_t *client, uint64_t start, uint64_t size)
{
    const uint64_t end = start + size;

    if (size == 0)
        rr_track_stop(client, "it tracks writes with a userfaultfd of its own");
    if (!client->is_tracked || end < start)
        return;
    rr_chunks_forget(&client->chunks, start, end);
    (void)rr_mappings_refresh(client);
    for (const rr_mapping_t *mapping = rr_mappings_from(client, start);
         mapping < rr_mappings_end(client) && mapping->line.start < end; mapping++) {
        const uintptr_t low = mapping->line.start > start ? mapping->line.start : (uintptr_t)start;
        const uintptr_t high = mapping->line.end < end ? mapping->line.end : (uintptr_t)end;

        if (is_tracked(client, mapping))
            (void)rr_uffd_unregister(client->config.fds[RR_FD_USERFAULT], low, high - low);
    }
    client->round.is_running = false;
    client->round.due = rr_os_clock(CLOCK_MONOTONIC) + ROUND_PERIOD;
}

/* Closing the descriptor ends its own registrations, and no others. */
void rr_track_stop(rr_client_t *client, const char *cause)
{
    if (!client->is_tracked)
        return;
    client->is_tracked = client->round.is_running = false;
    rr_client_close_userfault(client);
    rr_chunks_drop(&client->chunks, 0, UINT64_MAX);
    client->mappings.list.count = 0;
    client->mappings.needs_details = true;
    strncpy(client->metrics.untracked_cause, cause, sizeof client->metrics.untracked_cause - 1);
    if (!client->config.settings.code_only)
        rr_log_notice(client, "has only its code protected: ", cause);
}

/* A registered mapping does not merge with what grows beside it, and the kernel allows only so
 * many. So the more such splits there are, the larger a mapping must grow before it is registered.
 */
static uint64_t min_size_to_register(const rr_client_t *client)
{
    const rr_mapping_t *const first = client->mappings.list.items;
    uint64_t splits = 0;

    for (size_t i = 1; i < client->mappings.list.count; i++)
        splits += rr_proc_could_merge(&first[i - 1].line, &first[i].line);
    splits -= splits < FREE_SPLITS ? splits : FREE_SPLITS;
    return splits * splits * RR_KIB;
}

static bool register_range(rr_client_t *client, uintptr_t start, uintptr_t end)
{
    rr_chunks_forget(&client->chunks, start, end);
    return rr_uffd_register(client->config.fds[RR_FD_USERFAULT], start, end - start) == 0;
}

/* The range includes the gaps on both sides, since the mapping may have grown and must not be
 * split. */
static void register_mapping(rr_client_t *client, const rr_mapping_t *mapping)
{
    const bool is_first = mapping == client->mappings.list.items;
    const bool is_last = mapping + 1 == rr_mappings_end(client);
    const rr_mapping_line_t *const line = &mapping->line;

    if (line->inode != 0 || !register_range(client, is_first ? line->start : mapping[-1].line.end,
                                            is_last ? line->end : mapping[1].line.start))
        (void)register_range(client, line->start, line->end);
}

/* Two trackers would each hide writes from the other. */
static bool has_another_tracker(const rr_client_t *client)
{
    for (const rr_mapping_t *mapping = client->mappings.list.items;
         client->round.number == 0 && mapping < rr_mappings_end(client); mapping++)
        if (is_tracked(client, mapping))
            return true;
    return false;
}

void rr_track_mappings(rr_client_t *client)
{
    const uint64_t min_size = min_size_to_register(client);

    if (has_another_tracker(client))
        rr_track_stop(client, "something else tracks its writes");
    for (const rr_mapping_t *mapping = client->mappings.list.items;
         mapping < rr_mappings_end(client); mapping++) {
        const rr_mapping_line_t *const line = &mapping->line;

        if (mapping->kind == RR_MAPPING_DATA) {
            if (line->end - line->start >= min_size && !is_tracked(client, mapping))
                register_mapping(client, mapping);
        } else if (line->writable && !line->shared && is_tracked(client, mapping)) {
            (void)rr_uffd_unregister(client->config.fds[RR_FD_USERFAULT], line->start,
                                     line->end - line->start);
        }
    }
}

static uint64_t idle_time(const rr_client_t *client)
{
    const uint64_t idle = client->config.settings.idle_ms * RR_MILLISECOND;

    return idle > MIN_IDLE ? idle : MIN_IDLE;
}

static void begin_round(rr_client_t *client)
{
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);

    rr_client_refresh(client, 0);
    if (rr_client_tracks_writes(client))
        rr_track_release(client, 0, 0);
    const bool is_complete = rr_mappings_refresh(client);
    client->round.idle_time_passed =
        client->is_tracked && now >= client->round.armed + idle_time(client);
    client->round.is_free_of_pins = false;
    if (client->round.idle_time_passed && is_complete && !client->config.settings.code_only) {
        const rr_pins_t pins = rr_pins_examine(client);

        if (pins == RR_PINS_OWN_USERFAULTFD)
            rr_track_stop(client,
                          "it has a userfaultfd of its own, which rrmm did not see it make");
        client->round.is_free_of_pins = pins == RR_PINS_NONE;
    }
    if (client->is_tracked)
        rr_track_mappings(client);
    client->round.may_arm = client->round.held_until <= now + ROUND_PERIOD;
    client->round.cursor = client->round.cost = 0;
    client->round.number++;
    client->round.is_running = true;
}

void rr_track_schedule(rr_client_t *client)
{
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);
    uint64_t cost = 0;

    /* The first round is not typical: it reads "smaps" and registers everything. */
    client->round.last_cost = client->round.number > 1 ? client->round.cost : 0;
    for (const rr_client_t *other = rr_clients; other != NULL; other = other->next)
        cost += other->round.last_cost;
    const uint64_t affordable = rr_budget_period(cost * ROUNDS_SHARE);
    const uint64_t wanted = idle_time(client) < ROUND_PERIOD ? idle_time(client) : ROUND_PERIOD;

    client->round.due = now + (affordable > wanted ? affordable : wanted);
    if (client->round.idle_time_passed)
        client->round.armed = now;
    rr_metrics_add_up(client);
}

/* The next address that may be in RAM, or UINT64_MAX. */
static uint64_t next_address(rr_client_t *client)
{
    const uint64_t cursor = client->round.cursor;
    const rr_chunk_t *const known = rr_chunks_next(&client->chunks, cursor);

    for (const rr_mapping_t *mapping = rr_mappings_from(client, cursor);
         mapping < rr_mappings_end(client); mapping++) {
        const uintptr_t from =
            mapping->line.start > cursor ? mapping->line.start : (uintptr_t)cursor;
        uintptr_t found = from;

        if (mapping->kind == RR_MAPPING_IGNORED)
            continue;
        if (known == NULL || from - known->start >= RR_CHUNK_SIZE)
            found =
                rr_pagemap_next_present(client->config.fds[RR_FD_PAGEMAP], from, mapping->line.end);
        if (found < mapping->line.end)
            return found;
    }
    return UINT64_MAX;
}

static void visit_next_chunk(rr_client_t *client)
{
    static rr_visit_t visit;
    const uint64_t address = next_address(client), start = address - address % RR_CHUNK_SIZE;

    rr_chunks_drop(&client->chunks, client->round.cursor, start);
    if (address == UINT64_MAX) {
        client->round.is_running = false;
        return;
    }
    client->round.cursor = start + RR_CHUNK_SIZE;

    rr_chunk_t *const chunk = rr_chunks_get(&client->chunks, (uintptr_t)address);
    if (chunk == NULL || chunk->is_fully_encoded)
        return;
    rr_visit_begin(&visit, client, chunk);
    if (visit.present != 0)
        rr_track_chunk(&visit);
    else
        rr_chunks_drop(&client->chunks, start, start + RR_CHUNK_SIZE);
}

void rr_track_step(rr_client_t *client)
{
    if (client->round.is_running)
        visit_next_chunk(client);
    else
        begin_round(client);
}
