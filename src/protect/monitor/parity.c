/* Makes and uses the parity of a chunk. */
#include "protect/monitor/parity.h"

#include "os/memory.h"

enum {
    RENEWAL_PASSES = 64 /* parity is never checked, but recomputed this often */
};

/* A page of a data file needs no parity, since it is repaired from the disk. */
static uint16_t members_among(const rr_visit_t *visit, size_t first, uint16_t pages)
{
    for (size_t i = 0; i < RR_PARITY_PAGES; i++) {
        const rr_mapping_t *const mapping = visit->mappings[first + i];

        if ((pages >> i & 1) != 0 && visit->chunk->pages[first + i].from_file &&
            mapping->kind != RR_MAPPING_DATA && !mapping->is_program)
            pages ^= (uint16_t)(1U << i);
    }
    return pages;
}

static void make(rr_chunk_t *chunk, size_t group, const rr_page_t *pages, uint16_t members)
{
    rr_page_t *const parity = &chunk->parity[group];

    chunk->members[group] = members;
    chunk->stale_groups &= ~(UINT32_C(1) << group);
    if (members == 0) {
        if (rr_os_page_size() == sizeof *parity)
            (void)rr_os_purge(parity, sizeof *parity);
        return;
    }
    const size_t last = rr_log2(members);
    *parity = pages[last];
    for (size_t i = 0; i < last; i++)
        if ((members >> i & 1) != 0)
            rr_page_add(parity, &pages[i]);
}

void rr_parity_renew(const rr_visit_t *visit, size_t first, uint64_t pages)
{
    rr_chunk_t *const chunk = visit->chunk;

    for (size_t i = 0; i < RR_BATCH; i += RR_PARITY_PAGES) {
        const size_t group = (first + i) / RR_PARITY_PAGES;
        const uint16_t members = members_among(visit, first + i, (uint16_t)(pages >> i));
        const bool is_due = (chunk->stale_groups >> group & 1) != 0 ||
                            (visit->client->pass.number + group) % RENEWAL_PASSES == 0;

        if (members != chunk->members[group] || (members != 0 && is_due))
            make(chunk, group, &rr_batch[i], members);
    }
}

void rr_parity_begin(const rr_visit_t *visit, size_t first, uint64_t pages)
{
    for (size_t i = 0; i < RR_BATCH; i += RR_PARITY_PAGES) {
        const size_t group = (first + i) / RR_PARITY_PAGES;
        const uint16_t members = members_among(visit, first + i, (uint16_t)(pages >> i));

        if (members != 0 && visit->chunk->members[group] == 0)
            make(visit->chunk, group, &rr_batch[i], members);
    }
}

/* A member that has been written since the parity was made is still usable in its unchanged
 * sectors. */
void rr_parity_rebuild(const rr_visit_t *visit, size_t wanted, rr_page_t *rebuilt)
{
    const rr_chunk_t *const chunk = visit->chunk;
    const size_t group = wanted / RR_PARITY_PAGES;
    rr_page_t member;

    *rebuilt = chunk->parity[group];
    for (size_t i = 0, index = group * RR_PARITY_PAGES; i < RR_PARITY_PAGES; i++, index++) {
        if ((chunk->members[group] >> i & 1) == 0 || index == wanted ||
            visit->mappings[index] == NULL ||
            !rr_client_read(visit->client, &member, rr_chunk_address(chunk, index), sizeof member))
            continue;
        if (rr_visit_has_sums(visit, index))
            (void)rr_page_correct(&chunk->sums[index], &member, NULL);
        rr_page_add(rebuilt, &member);
    }
}
