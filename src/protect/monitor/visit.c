/* Brings the states of a chunk's pages up to date, and reads and encodes them. */
#include "protect/monitor/visit.h"

#include "os/remote.h"
#include "protect/monitor/budget.h"
#include "protect/monitor/rings.h"

#include <string.h>

enum {
    MAX_BACKOFF = 5 /* a page that is always written is armed once in 16 rounds */
};

_Alignas(sizeof(rr_page_t)) rr_page_t rr_batch[RR_BATCH];

/* Before Linux 6.7, only constants are protected, and the plain entries are enough for those. */
static void read_page_flags(rr_visit_t *visit, size_t first, size_t end, bool with_files)
{
    const int pagemap = visit->client->config.fds[RR_FD_PAGEMAP];
    const uintptr_t start = rr_chunk_address(visit->chunk, first);

    if (!visit->client->is_tracked)
        (void)rr_pagemap_read(pagemap, start, end - first, visit->flags + first);
    else
        (void)rr_pagemap_scan(pagemap, start, end - first, with_files, visit->flags + first);
}

static bool is_present(uint8_t flags)
{
    return (flags & (RR_PAGE_PRESENT | RR_PAGE_ZERO)) == RR_PAGE_PRESENT;
}

/* When a private copy is discarded, the file's page takes its place, and counts as unwritten. */
static bool is_still_valid(const rr_visit_t *visit, size_t index)
{
    const rr_page_state_t *const page = &visit->chunk->pages[index];
    const uint8_t flags = visit->flags[index];

    return visit->mappings[index] != NULL && is_present(flags) &&
           (visit->mappings[index]->kind == RR_MAPPING_CONSTANT ||
            (flags & (RR_PAGE_TRACKED | RR_PAGE_WRITTEN)) == RR_PAGE_TRACKED) &&
           (page->state == RR_ARMED || page->from_file || (flags & RR_PAGE_OF_FILE) == 0);
}

static void back_off(rr_page_state_t *page)
{
    const size_t before = rr_max(page->backoff, 1);

    page->backoff =
        (uint8_t)(page->state == RR_VERIFIED ? (before + 1) / 2 : rr_min(before + 1, MAX_BACKOFF));
    page->wait = (uint8_t)(page->state == RR_VERIFIED ? 0 : (1U << (page->backoff - 1)) - 1);
}

/* Returns whether any of the mappings is of a file. */
static bool find_mappings(rr_visit_t *visit)
{
    const uint64_t start = visit->chunk->start, end = start + RR_CHUNK_SIZE;
    bool with_files = false;

    memset(visit->mappings, 0, sizeof visit->mappings);
    visit->first = RR_CHUNK_PAGES;
    visit->end = 0;
    for (rr_mapping_t *mapping = rr_mappings_from(visit->client, start);
         mapping < rr_mappings_end(visit->client) && mapping->line.start < end; mapping++) {
        const uint64_t low = mapping->line.start > start ? mapping->line.start : start;
        const uint64_t high = mapping->line.end < end ? mapping->line.end : end;
        const size_t first = (size_t)(low - start) / sizeof(rr_page_t);
        const size_t last = (size_t)(high - start) / sizeof(rr_page_t);

        if (mapping->kind == RR_MAPPING_IGNORED || high <= low)
            continue;
        for (size_t index = first; index < last; index++)
            visit->mappings[index] = mapping;
        visit->first = rr_min(visit->first, first);
        visit->end = rr_max(visit->end, last);
        with_files |= mapping->line.inode != 0;
    }
    return with_files;
}

void rr_visit_begin(rr_visit_t *visit, rr_client_t *client, rr_chunk_t *chunk)
{
    const uint8_t faulted = RR_PAGE_PRESENT | RR_PAGE_TRACKED | RR_PAGE_WRITTEN;
    size_t faults = 0;

    visit->client = client;
    visit->chunk = chunk;
    visit->present = 0;
    visit->may_pin = false;
    memset(visit->flags, 0, sizeof visit->flags);
    const bool with_files = find_mappings(visit);
    if (visit->first < visit->end)
        read_page_flags(visit, visit->first, visit->end, with_files);
    for (size_t index = 0; index < RR_CHUNK_PAGES; index++) {
        if (chunk->pages[index].state != RR_UNCOVERED && !is_still_valid(visit, index)) {
            if ((visit->flags[index] & faulted) == faulted) {
                back_off(&chunk->pages[index]);
                faults++;
            }
            rr_chunk_forget(chunk, index);
        }
        if (!is_present(visit->flags[index]))
            visit->mappings[index] = NULL;
        visit->present += visit->mappings[index] != NULL;
    }
    if (faults != 0)
        rr_budget_charge_faults(client, faults);
}

bool rr_visit_confirm(rr_visit_t *visit, size_t index)
{
    read_page_flags(visit, index, index + 1, true);
    return is_still_valid(visit, index);
}

bool rr_take_run(uint64_t *pages, size_t *start, size_t *length)
{
    if (*pages == 0)
        return false;
    const uint64_t lowest = *pages & -*pages, past = (*pages + lowest) & ~*pages;

    *start = rr_log2(lowest);
    *length = (past == 0 ? RR_BATCH : rr_log2(past)) - *start;
    *pages &= -past;
    return true;
}

/* Returns the pages that were read. process_vm_readv is faster than /proc/PID/mem, but would copy a
 * page that is shared since a fork. It takes a process id, which can be reused, so the nonce is
 * read too, to prove whose memory it was. */
static uint64_t read_by_pinning(const rr_visit_t *visit, size_t first, uint64_t pages)
{
    const rr_registration_t *const settings = &visit->client->config.settings;
    uint64_t nonce = settings->mailbox != 0 ? ~settings->nonce : settings->nonce;
    struct iovec here[1 + RR_BATCH / 2], there[1 + RR_BATCH / 2];
    size_t count = 0;

    for (size_t i = 0; i < RR_BATCH; i++)
        if ((pages >> i & 1) != 0 &&
            ((visit->flags[first + i] & (RR_PAGE_EXCLUSIVE | RR_PAGE_OF_FILE)) == 0 ||
             !visit->mappings[first + i]->line.readable))
            pages ^= UINT64_C(1) << i;
    uint64_t rest = pages;
    for (size_t start, length; rr_take_run(&rest, &start, &length); count++) {
        here[count] = (struct iovec){&rr_batch[start], length * sizeof *rr_batch};
        there[count] = (struct iovec){(void *)rr_chunk_address(visit->chunk, first + start),
                                      here[count].iov_len};
    }
    here[count] = (struct iovec){&nonce, sizeof nonce};
    there[count] = (struct iovec){(void *)(uintptr_t)settings->mailbox, sizeof nonce};
    return count != 0 &&
                   rr_remote_readv(visit->client->config.pid, here, there,
                                   count + (settings->mailbox != 0)) &&
                   nonce == settings->nonce
               ? pages
               : 0;
}

static uint64_t read_by_file(const rr_visit_t *visit, size_t first, uint64_t pages)
{
    uint64_t done = 0;

    for (size_t start, length; rr_take_run(&pages, &start, &length);) {
        const size_t got = rr_remote_read(visit->client->config.fds[RR_FD_MEMORY], &rr_batch[start],
                                          rr_chunk_address(visit->chunk, first + start),
                                          length * sizeof *rr_batch);

        for (size_t i = 0; i < got / sizeof *rr_batch; i++)
            done |= UINT64_C(1) << (start + i);
    }
    return done;
}

void rr_visit_prepare_to_read(rr_visit_t *visit, bool will_encode)
{
    uint8_t flags[RR_CHUNK_PAGES];
    const bool is_known = visit->client->may_trace && visit->present != 0 &&
                          rr_pagemap_read(visit->client->config.fds[RR_FD_PAGEMAP],
                                          rr_chunk_address(visit->chunk, visit->first),
                                          visit->end - visit->first, flags + visit->first);

    for (size_t index = visit->first; is_known && index < visit->end; index++)
        visit->flags[index] |= flags[index] & RR_PAGE_EXCLUSIVE;
    visit->may_pin = is_known && (!will_encode || visit->client->config.settings.mailbox != 0);
}

uint64_t rr_visit_read(const rr_visit_t *visit, size_t first, uint64_t pages)
{
    const uint64_t done = visit->may_pin ? read_by_pinning(visit, first, pages) : 0;

    return done | read_by_file(visit, first, pages & ~done);
}

static uint64_t identity_of(const rr_visit_t *visit, size_t index)
{
    const rr_mapping_t *const mapping = visit->mappings[index];
    const bool from_file = visit->chunk->pages[index].from_file;
    uint64_t identity = rr_chunk_address(visit->chunk, index) | mapping->kind << 1 | from_file;

    if (mapping->line.inode == 0)
        return identity;
    identity = rr_mix(rr_mix(identity, mapping->line.inode), mapping->line.device);
    identity = rr_mix(identity, mapping->line.offset - mapping->line.start);
    return from_file ? rr_mix(rr_mix(identity, (uint64_t)mapping->changed), mapping->is_program)
                     : identity;
}

void rr_visit_encode(const rr_visit_t *visit, size_t index, const rr_page_t *contents,
                     bool from_file)
{
    rr_chunk_t *const chunk = visit->chunk;

    chunk->pages[index].state = RR_ENCODED;
    chunk->pages[index].from_file = from_file;
    chunk->pages[index].starts_ring = rr_ring_size(contents->bytes) != 0;
    rr_page_encode(&chunk->sums[index], contents, identity_of(visit, index));
    chunk->stale_groups |= UINT32_C(1) << index / RR_PARITY_PAGES;
}

bool rr_visit_has_sums(const rr_visit_t *visit, size_t index)
{
    return visit->chunk->pages[index].state >= RR_ENCODED && visit->mappings[index] != NULL &&
           rr_page_sums_are_valid(&visit->chunk->sums[index], identity_of(visit, index));
}
