/* A repair has three steps: find what the page should hold, confirm that nothing has changed
 * meanwhile, and write the wrong bytes alone. */
#include "protect/monitor/repair.h"

#include "os/process.h"
#include "os/remote.h"
#include "protect/monitor/diagnose.h"
#include "protect/monitor/faults.h"
#include "protect/monitor/files.h"
#include "protect/monitor/pins.h"

#include <string.h>

/* The time from a look at the page to a write. If the monitor has been preempted or stopped for
 * longer, it looks again, and allows twice as much in case the machine is slow. */
#define FIRST_WINDOW (RR_MILLISECOND / 4)
#define LAST_WINDOW  (32 * RR_MILLISECOND)

typedef enum {
    WRITTEN,
    OVERTAKEN, /* by the program */
    REFUSED    /* by the kernel */
} outcome_t;

static bool holds(const rr_case_t *c, const rr_page_t *expected)
{
    rr_page_t now;

    return rr_client_read(c->visit->client, &now, c->address, sizeof now) &&
           memcmp(&now, expected, sizeof now) == 0;
}

/* In this order: a write before the read shows in the scan. */
static bool is_as_found(const rr_case_t *c)
{
    return holds(c, &c->found) && rr_visit_confirm(c->visit, c->index) &&
           ((c->visit->flags[c->index] & RR_PAGE_OF_FILE) != 0) == c->of_file;
}

/* The next run of bytes that differ, from `*at` on; 0 if there is none. */
static size_t next_run(const rr_page_t *a, const rr_page_t *b, size_t *at)
{
    size_t length = 0;

    while (*at < sizeof *a && a->bytes[*at] == b->bytes[*at])
        ++*at;
    while (*at + length < sizeof *a && a->bytes[*at + length] != b->bytes[*at + length])
        length++;
    return length;
}

static outcome_t write_back(const rr_case_t *c)
{
    rr_page_t expected = c->found;
    size_t at = 0, length = next_run(&expected, &c->right, &at);
    bool has_begun = false;

    for (uint64_t window = FIRST_WINDOW; window <= LAST_WINDOW; window *= 2) {
        const uint64_t deadline = rr_os_clock(CLOCK_MONOTONIC) + window;

        if (has_begun ? !holds(c, &expected) : !is_as_found(c))
            return OVERTAKEN;
        for (; length != 0 && rr_os_clock(CLOCK_MONOTONIC) < deadline;
             length = next_run(&expected, &c->right, &at)) {
            if (!rr_client_write(c->visit->client, c->right.bytes + at, c->address + at, length))
                return has_begun || !is_as_found(c) ? OVERTAKEN : REFUSED;
            memcpy(expected.bytes + at, c->right.bytes + at, length);
            has_begun = true;
        }
        if (length == 0)
            return WRITTEN;
    }
    return OVERTAKEN;
}

/* Dropping a page of a file is always safe, and mends the page cache for every other reader. A
 * private copy serves where the monitor may not, or others map the page. */
static outcome_t restore(const rr_case_t *c)
{
    if (c->of_file && rr_os_effective_uid() == 0) {
        rr_remote_page_out(c->visit->client->fixed.pid, c->address, sizeof c->found);
        if (holds(c, &c->right))
            return WRITTEN;
    }
    if (c->mapping->line.shared)
        return is_as_found(c) ? REFUSED : OVERTAKEN;
    const outcome_t outcome = write_back(c);
    if (c->of_file && outcome == WRITTEN)
        rr_file_uncache_mapped(c->file, c->mapping, c->address);
    return outcome;
}

/* The repair was a write. Arming at once keeps the check data, so that a cell that fails again is
 * seen to, rather than encoded. That is safe only where nothing pins pages. */
static bool keep_covered(const rr_case_t *c)
{
    const rr_client_t *const client = c->visit->client;

    return c->mapping->kind == RR_MAPPING_CONSTANT ||
           (rr_pins_are_ruled_out(client) && (c->visit->flags[c->index] & RR_PAGE_HUGE) == 0 &&
            rr_pagemap_write_protect(client->fixed.fds[RR_FD_PAGEMAP], c->address,
                                     sizeof c->found) &&
            holds(c, &c->right));
}

static bool act(rr_case_t *c)
{
    rr_client_t *const client = c->visit->client;
    const rr_diagnosis_t diagnosis = rr_diagnose(c);

    if (diagnosis == RR_DIAGNOSIS_DOUBT || diagnosis == RR_DIAGNOSIS_SOUND)
        return diagnosis == RR_DIAGNOSIS_SOUND;

    const rr_fault_site_t site = {rr_mapping_name(client, c->mapping), c->address,
                                  rr_faults_physical_address(client, c->address)};
    if (diagnosis == RR_DIAGNOSIS_LOST) {
        if (is_as_found(c))
            rr_faults_uncorrectable(client, &site, true);
        return false;
    }
    const outcome_t outcome = restore(c);
    const bool is_covered = outcome == WRITTEN && keep_covered(c);
    if (outcome == WRITTEN)
        rr_faults_corrected(client, &site, c->found.bytes, c->right.bytes, sizeof c->found);
    else if (outcome == REFUSED)
        rr_faults_uncorrectable(client, &site, c->mapping->line.writable);
    return is_covered;
}

bool rr_repair(rr_visit_t *visit, size_t index, rr_page_t *contents)
{
    static rr_case_t c;
    bool is_covered = false;

    c.visit = visit;
    c.index = index;
    c.mapping = visit->mappings[index];
    c.address = rr_chunk_address(visit->chunk, index);
    c.file = -1;
    if (c.mapping->kind != RR_MAPPING_IGNORED &&
        rr_client_read(visit->client, &c.found, c.address, sizeof c.found) &&
        rr_visit_confirm(visit, index)) {
        c.of_file = (visit->flags[index] & RR_PAGE_OF_FILE) != 0;
        c.from_file = visit->chunk->pages[index].from_file;
        is_covered = act(&c);
        rr_os_close(c.file);
    }
    if (is_covered) {
        *contents = c.right;
        rr_visit_encode(visit, index, contents, c.from_file);
    } else {
        rr_chunk_forget(visit->chunk, index);
    }
    return is_covered;
}
