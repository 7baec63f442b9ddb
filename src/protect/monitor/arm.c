/* What a round does to the pages of one chunk: it encodes some, and arms others. */
#include "protect/monitor/track.h"

#include "os/process.h"
#include "os/userfault.h"
#include "protect/monitor/files.h"
#include "protect/monitor/metrics.h"
#include "protect/monitor/parity.h"
#include "protect/monitor/repair.h"

#include <string.h>

enum {
    BULK = 128 /* this many pages or more are sampled before they are armed */
};

/* No device can write to a read-only mapping. */
static bool is_free_of_pins(const rr_visit_t *visit, size_t index)
{
    const rr_client_t *const client = visit->client;

    return client->round.is_free_of_pins ||
           (client->round.idle_time_passed && rr_mapping_is_read_only_file(visit->mappings[index]));
}

/* These sums can be the only basis for a repair, so memory and the file must agree. Something else
 * may be mapped there by now; and on overlayfs, a file that is written keeps its name and inode
 * while the mapping keeps the old one. */
static void encode_program(const rr_visit_t *visit, rr_mapping_t *mapping, size_t first,
                           uint64_t pages)
{
    const int fd = rr_file_open_mapped(visit->client, mapping);
    rr_page_t original;

    for (size_t i = 0; fd >= 0 && i < RR_BATCH; i++)
        if ((pages >> i & 1) != 0 &&
            rr_file_read_mapped(fd, mapping, rr_chunk_address(visit->chunk, first + i),
                                &original) &&
            memcmp(&original, &rr_batch[i], sizeof original) == 0)
            rr_visit_encode(visit, first + i, &original, true);
    rr_os_close(fd);
}

typedef enum {
    NOT_NOW,
    FROM_MEMORY,
    FROM_PROGRAM,
    AFTER_COMPARING /* with the file */
} source_t;

static source_t source_of(const rr_visit_t *visit, size_t index)
{
    const rr_mapping_t *const mapping = visit->mappings[index];
    const uint8_t state = visit->chunk->pages[index].state;
    const bool of_file = (visit->flags[index] & RR_PAGE_OF_FILE) != 0;

    if (mapping == NULL || state >= RR_ENCODED || (of_file && mapping->changed == 0))
        return NOT_NOW;
    if (mapping->kind == RR_MAPPING_DATA)
        return state == RR_ARMED && is_free_of_pins(visit, index) ? FROM_MEMORY : NOT_NOW;
    if (mapping->kind != RR_MAPPING_CONSTANT)
        return NOT_NOW;
    return !of_file ? AFTER_COMPARING : mapping->is_program ? FROM_PROGRAM : FROM_MEMORY;
}

static void encode_batch(rr_visit_t *visit, size_t first)
{
    uint64_t in_memory = 0, in_program = 0;

    for (size_t i = 0; i < RR_BATCH; i++) {
        rr_mapping_t *const mapping = visit->mappings[first + i];
        const source_t source = source_of(visit, first + i);

        in_memory |= (uint64_t)(source == FROM_MEMORY) << i;
        in_program |= (uint64_t)(source == FROM_PROGRAM) << i;
        if (source == AFTER_COMPARING && !mapping->has_details)
            visit->client->mappings.needs_details = true; /* it is most likely relocated */
        else if (source == AFTER_COMPARING)
            (void)rr_repair(visit, first + i, &rr_batch[i]);
    }
    const uint64_t read = rr_visit_read(visit, first, in_memory | in_program);
    in_memory &= read;
    in_program &= read;
    for (size_t i = 0; i < RR_BATCH; i++)
        if ((in_memory >> i & 1) != 0)
            rr_visit_encode(visit, first + i, &rr_batch[i],
                            (visit->flags[first + i] & RR_PAGE_OF_FILE) != 0);
    rr_parity_begin(visit, first, in_memory);
    while (in_program != 0) {
        rr_mapping_t *const mapping = visit->mappings[first + rr_log2(in_program)];
        uint64_t pages = 0;

        for (size_t i = 0; i < RR_BATCH; i++)
            pages |= (uint64_t)(visit->mappings[first + i] == mapping) << i;
        encode_program(visit, mapping, first, in_program & pages);
        in_program &= ~pages;
    }
}

static void encode_chunk(rr_visit_t *visit)
{
    size_t index = visit->first;

    while (index < visit->end && source_of(visit, index) == NOT_NOW)
        index++;
    if (index >= visit->end)
        return;

    const uint64_t began = rr_os_clock(CLOCK_THREAD_CPUTIME_ID);
    rr_visit_prepare_to_read(visit, true);
    for (size_t first = rr_align_down(index, RR_BATCH); first < visit->end; first += RR_BATCH)
        encode_batch(visit, first);
    rr_metrics_count(visit);
    /* The main loop adds all the round's CPU time to its cost, which must exclude encoding. */
    visit->client->round.cost -= rr_os_clock(CLOCK_THREAD_CPUTIME_ID) - began;
}

static uint64_t digest_at(const rr_visit_t *visit, size_t index)
{
    rr_page_sums_t sums = {0};

    if (visit->mappings[index] != NULL &&
        rr_client_read(visit->client, rr_batch, rr_chunk_address(visit->chunk, index),
                       sizeof *rr_batch))
        rr_page_encode(&sums, rr_batch, 0);
    return sums.digest;
}

/* Arming memory that is being written would cost the program a fault for each page, and split a
 * huge page. So first a few pages are read, and half must be the same in a later round. */
static bool sample_is_idle(const rr_visit_t *visit, const uint16_t *candidates, size_t count)
{
    __typeof__(visit->chunk->sample) *const sample = &visit->chunk->sample;
    const unsigned needed = (visit->flags[candidates[0]] & RR_PAGE_HUGE) != 0 ? 2 : 1;
    size_t unchanged = 0;

    for (size_t i = 0; sample->is_taken && i < RR_SAMPLES; i++)
        unchanged += digest_at(visit, sample->pages[i] % RR_CHUNK_PAGES) == sample->digests[i];
    if (unchanged >= RR_SAMPLES / 2) {
        sample->is_taken = ++sample->unchanged_rounds < needed;
        return !sample->is_taken;
    }
    for (size_t i = 0; i < RR_SAMPLES; i++) {
        const size_t stride = count / RR_SAMPLES;

        sample->pages[i] =
            candidates[i * stride + (size_t)(rr_mix(i, visit->client->round.number) % stride)];
        sample->digests[i] = digest_at(visit, sample->pages[i]);
    }
    sample->is_taken = true;
    sample->unchanged_rounds = 0;
    return false;
}

/* A page that looks armed already may have been moved here with a stale mark, and be writable. */
static void arm_run(const rr_visit_t *visit, size_t first, size_t count)
{
    const int *const fds = visit->client->config.fds;
    const uintptr_t start = rr_chunk_address(visit->chunk, first);
    uint8_t written = RR_PAGE_WRITTEN;

    for (size_t index = first; index < first + count; index++)
        written &= visit->flags[index];
    if ((written == 0 &&
         rr_uffd_unprotect(fds[RR_FD_USERFAULT], start, count * sizeof(rr_page_t)) != 0) ||
        !rr_pagemap_write_protect(fds[RR_FD_PAGEMAP], start, count * sizeof(rr_page_t)))
        return;
    for (size_t index = first; index < first + count; index++)
        visit->chunk->pages[index].state = RR_ARMED;
}

/* Also counts down each page's backoff. A huge page follows its first small page, so that it is not
 * split. */
static size_t find_candidates(const rr_visit_t *visit, uint16_t *candidates)
{
    const bool first_waits = visit->chunk->pages[0].wait != 0;
    size_t count = 0;

    for (size_t index = visit->first; index < visit->end; index++) {
        const rr_mapping_t *const mapping = visit->mappings[index];
        rr_page_state_t *const page = &visit->chunk->pages[index];
        const uint8_t flags = visit->flags[index];

        if (mapping == NULL || mapping->kind != RR_MAPPING_DATA || page->state != RR_UNCOVERED ||
            (flags & RR_PAGE_TRACKED) == 0)
            continue;
        if (!is_free_of_pins(visit, index))
            continue;
        const bool waits = (flags & RR_PAGE_HUGE) != 0 ? first_waits : page->wait != 0;
        if (page->wait != 0)
            page->wait--;
        if (!waits && visit->client->round.may_arm)
            candidates[count++] = (uint16_t)index;
    }
    return count;
}

/* Memory may have been locked since the mappings were read. */
static bool locks_are_known(rr_client_t *client)
{
    rr_client_refresh(client, RR_MILLISECOND);
    return client->config.settings.code_only ||
           client->status.locked_kib == client->mappings.locked_kib;
}

void rr_track_chunk(rr_visit_t *visit)
{
    uint16_t candidates[RR_CHUNK_PAGES];

    encode_chunk(visit);

    const size_t count = find_candidates(visit, candidates);
    if (count == 0 || (count >= BULK && !sample_is_idle(visit, candidates, count)) ||
        !locks_are_known(visit->client))
        return;
    for (size_t first = 0, end = 1; first < count; first = end++) {
        while (end < count && candidates[end] == candidates[end - 1] + 1)
            end++;
        arm_run(visit, candidates[first], end - first);
    }
}
