/* Checks pages, and keeps their parity up to date. */
#include "protect/monitor/check.h"

#include "os/memory.h"
#include "os/remote.h"
#include "protect/monitor/figures.h"
#include "protect/monitor/heap.h"
#include "protect/monitor/repair.h"

enum {
    PARITY_PASSES = 64 /* parity is never checked, but made again after so many */
};

/* From pages that have just been checked, so that no flip can get into it. */
static void update_parity(const rr_visit_t *visit, size_t group, const rr_page_t *pages,
                          uint16_t members)
{
    rr_chunk_t *const chunk = visit->chunk;
    rr_page_t *const parity = &chunk->parity[group];
    const uint32_t bit = UINT32_C(1) << group;

    if (members == chunk->members[group] &&
        (members == 0 || ((chunk->stale_groups & bit) == 0 &&
                          (visit->client->pass.number + group) % PARITY_PASSES != 0)))
        return;
    chunk->members[group] = members;
    chunk->stale_groups &= ~bit;
    if (members == 0 && rr_os_page_size() == sizeof *parity) {
        (void)rr_os_purge(parity, sizeof *parity);
        return;
    }
    *parity = (rr_page_t){0};
    for (size_t i = 0; i < RR_PARITY_PAGES; i++)
        if ((members >> i & 1) != 0)
            rr_page_add(parity, &pages[i]);
}

/* A page that others share can only be dropped and read again, which takes privilege. */
static bool could_repair(const rr_visit_t *visit, size_t index, bool is_root)
{
    return !visit->mappings[index]->line.shared ||
           (is_root && (visit->flags[index] & RR_PAGE_EXCLUSIVE) != 0);
}

/* A page is covered if it was verified in the pass before as well. */
static void count_pages(const rr_visit_t *visit)
{
    rr_page_counts_t *const pass = &visit->client->pass.counts;
    const bool is_root = rr_os_user() == 0;

    for (size_t index = visit->first; index < visit->end; index++) {
        const rr_mapping_t *const mapping = visit->mappings[index];
        const bool of_file = (visit->flags[index] & RR_PAGE_OF_FILE) != 0;
        const bool is_covered = mapping != NULL && visit->chunk->pages[index].state == RR_VERIFIED;

        if (mapping == NULL)
            continue;
        if (rr_mapping_is_read_only_file(mapping)) {
            pass->private_beside_anonymous -= !of_file;
            pass->sealed += is_covered && could_repair(visit, index, is_root);
        } else {
            pass->private_beside_anonymous += of_file;
            pass->resting += is_covered;
            pass->untracked += (visit->flags[index] & RR_PAGE_TRACKED) == 0;
        }
    }
}

/* Gives the pages that need parity. A data file needs none, since it is repaired from the disk. */
static uint64_t check_batch(rr_visit_t *visit, size_t first)
{
    rr_chunk_t *const chunk = visit->chunk;
    uint64_t chosen = 0, members = 0;

    for (size_t i = 0; i < RR_BATCH; i++) {
        if (rr_visit_has_sums(visit, first + i))
            chosen |= UINT64_C(1) << i;
        else if (chunk->pages[first + i].state != RR_ARMED)
            rr_chunk_forget(chunk, first + i);
    }
    const uint64_t read = rr_visit_read(visit, first, chosen);
    for (size_t i = 0, index = first; i < RR_BATCH; i++, index++) {
        if ((chosen >> i & 1) == 0)
            continue;
        if ((read >> i & 1) == 0) {
            rr_chunk_forget(chunk, index);
        } else if (rr_page_matches(&chunk->sums[index], &rr_batch[i]) ||
                   rr_repair(visit, index, &rr_batch[i])) {
            const rr_mapping_t *const mapping = visit->mappings[index];

            chunk->pages[index].state = RR_VERIFIED;
            visit->client->figures.checked_bytes += sizeof *rr_batch;
            if (!chunk->pages[index].from_file || mapping->is_program ||
                mapping->kind == RR_MAPPING_DATA)
                members |= UINT64_C(1) << i;
        }
    }
    return members;
}

void rr_check_chunk(rr_visit_t *visit)
{
    rr_visit_allow_pinning(visit);
    count_pages(visit);
    for (size_t first = rr_align_down(visit->first, RR_BATCH); first < visit->end;
         first += RR_BATCH) {
        const uint64_t members = check_batch(visit, first);

        for (size_t i = 0; i < RR_BATCH; i += RR_PARITY_PAGES)
            update_parity(visit, (first + i) / RR_PARITY_PAGES, &rr_batch[i],
                          (uint16_t)(members >> i));
    }
}

bool rr_check_step(rr_client_t *client)
{
    static rr_visit_t visit;
    rr_chunk_t *const chunk = rr_chunks_next(&client->chunks, client->pass.cursor);

    if (chunk != NULL) {
        client->pass.cursor = (uint64_t)chunk->start + RR_CHUNK_SIZE;
        rr_visit_begin(&visit, client, chunk);
        rr_check_chunk(&visit);
        return true;
    }
    if (rr_heap_check_step(client))
        return true;
    rr_figures_end_pass(client);
    return false;
}
