/* A repair has three steps: find what the page should hold, confirm that nothing has changed
 * meanwhile, and overwrite only the wrong bytes. */
#include "protect/monitor/repair.h"

#include "os/process.h"
#include "os/remote.h"
#include "protect/monitor/diagnose.h"
#include "protect/monitor/faults.h"
#include "protect/monitor/files.h"
#include "protect/monitor/pins.h"

#include <string.h>

/* The most time between reading the page and writing to it. If the monitor has been preempted or
 * stopped for longer, it reads again, and allows twice as much in case the machine is slow. */
#define FIRST_WINDOW (RR_MILLISECOND / 4)
#define LAST_WINDOW  (32 * RR_MILLISECOND)

typedef enum {
    WRITTEN,
    LOST_RACE, /* the program changed the page first */
    REFUSED    /* by the kernel */
} outcome_t;

static bool holds(const rr_suspect_page_t *c, const rr_page_t *expected)
{
    rr_page_t now;

    return rr_client_read(c->visit->client, &now, c->address, sizeof now) &&
           memcmp(&now, expected, sizeof now) == 0;
}

/* Reads the page before it scans pagemap, so that the scan shows any write that the read saw. */
static bool is_as_found(const rr_suspect_page_t *c)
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

static outcome_t write_back(const rr_suspect_page_t *c)
{
    rr_page_t expected = c->found;
    size_t at = 0, length = next_run(&expected, &c->right, &at);
    bool has_written = false;

    for (uint64_t window = FIRST_WINDOW; window <= LAST_WINDOW; window *= 2) {
        const uint64_t deadline = rr_os_clock(CLOCK_MONOTONIC) + window;

        if (has_written ? !holds(c, &expected) : !is_as_found(c))
            return LOST_RACE;
        for (; length != 0 && rr_os_clock(CLOCK_MONOTONIC) < deadline;
             length = next_run(&expected, &c->right, &at)) {
            if (!rr_client_write(c->visit->client, c->right.bytes + at, c->address + at, length))
                return has_written || !is_as_found(c) ? LOST_RACE : REFUSED;
            memcpy(expected.bytes + at, c->right.bytes + at, length);
            has_written = true;
        }
        if (length == 0)
            return WRITTEN;
    }
    return LOST_RACE;
}

/* Evicting a page of a file is always safe, and repairs the page cache for every other reader. If
 * the monitor may not evict it, or others map it, the client gets a repaired private copy. */
static outcome_t restore(const rr_suspect_page_t *c)
{
    if (c->of_file && rr_os_effective_uid() == 0) {
        rr_remote_page_out(c->visit->client->config.pid, c->address, sizeof c->found);
        if (holds(c, &c->right))
            return WRITTEN;
    }
    if (c->mapping->line.shared)
        return is_as_found(c) ? REFUSED : LOST_RACE;
    const outcome_t outcome = write_back(c);
    if (c->of_file && outcome == WRITTEN)
        rr_file_uncache_mapped(c->file, c->mapping, c->address);
    return outcome;
}

/* The repair counts as a write. Arming the page again at once keeps its check data, so that a
 * second failure of the cell is detected and not encoded. That is safe only where nothing pins
 * pages. */
static bool keep_covered(const rr_suspect_page_t *c)
{
    const rr_client_t *const client = c->visit->client;

    return c->mapping->kind == RR_MAPPING_CONSTANT ||
           (rr_pins_are_ruled_out(client) && (c->visit->flags[c->index] & RR_PAGE_HUGE) == 0 &&
            rr_pagemap_write_protect(client->config.fds[RR_FD_PAGEMAP], c->address,
                                     sizeof c->found) &&
            holds(c, &c->right));
}

static bool diagnose_and_repair(rr_suspect_page_t *c)
{
    rr_client_t *const client = c->visit->client;
    const rr_diagnosis_t diagnosis = rr_diagnose(c);

    if (diagnosis == RR_DIAGNOSIS_UNCERTAIN || diagnosis == RR_DIAGNOSIS_INTACT)
        return diagnosis == RR_DIAGNOSIS_INTACT;

    const rr_fault_site_t site = {rr_mapping_name(client, c->mapping), c->address,
                                  rr_faults_physical_address(client, c->address)};
    if (diagnosis == RR_DIAGNOSIS_UNCORRECTABLE) {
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
    static rr_suspect_page_t c;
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
        is_covered = diagnose_and_repair(&c);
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
