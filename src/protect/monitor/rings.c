/* Looks for the header of an io_uring below a page. */
#include "protect/monitor/rings.h"

#include "os/pagemap.h"

#include <string.h>

enum {
    MAX_COMPLETIONS = 65536,
    ENTRY_SIZE = 36, /* the most bytes per completion, with its share of the submission array */
    HEADER_SIZE = 512,
    MAX_PAGES = (HEADER_SIZE + MAX_COMPLETIONS * ENTRY_SIZE) / sizeof(rr_page_t) + 1
};

typedef struct {
    uint32_t heads_and_tails[4];
    uint32_t submission_mask, completion_mask, submissions, completions;
} header_t;

size_t rr_ring_size(const uint8_t *page)
{
    header_t header;

    memcpy(&header, page, sizeof header);
    return header.submission_mask == header.submissions - 1 &&
                   header.completion_mask == header.completions - 1 &&
                   rr_is_power_of_two(header.submissions) &&
                   rr_is_power_of_two(header.completions) &&
                   header.submissions <= header.completions && header.completions <= MAX_COMPLETIONS
               ? HEADER_SIZE + (size_t)header.completions * ENTRY_SIZE
               : 0;
}

/* A page that is unwritten since it was encoded was examined for a header then. */
static bool must_be_read(rr_client_t *client, uintptr_t address, uint8_t flags)
{
    const rr_chunk_t *const chunk = rr_chunks_next(&client->chunks, address);

    if ((flags & RR_PAGE_WRITTEN) != 0 || chunk == NULL || chunk->start > address)
        return true;
    const rr_page_state_t page = chunk->pages[(address - chunk->start) / sizeof(rr_page_t)];
    return page.state < RR_ENCODED || page.starts_ring;
}

bool rr_ring_may_hold(rr_client_t *client, const rr_mapping_t *mapping, uintptr_t address)
{
    const size_t count = rr_min((address - mapping->line.start) / sizeof(rr_page_t) + 1, MAX_PAGES);
    const uintptr_t lowest = address - (count - 1) * sizeof(rr_page_t);
    uint8_t flags[RR_PAGEMAP_MAX_UNITS], header[sizeof(header_t)];

    for (size_t i = 0; i < count && client->config.settings.dma; i++) {
        const uintptr_t page = lowest + i * sizeof(rr_page_t);
        const size_t place = i % RR_PAGEMAP_MAX_UNITS;

        if (place == 0)
            (void)rr_pagemap_scan(client->config.fds[RR_FD_PAGEMAP], page,
                                  rr_min(count - i, RR_PAGEMAP_MAX_UNITS), false, flags);
        if (flags[place] != 0 && must_be_read(client, page, flags[place]) &&
            rr_client_read(client, header, page, sizeof header) &&
            address - page < rr_ring_size(header))
            return true;
    }
    return false;
}
