/* Checks pages. */
#include "protect/monitor/check.h"

#include "protect/monitor/heap.h"
#include "protect/monitor/metrics.h"
#include "protect/monitor/parity.h"
#include "protect/monitor/repair.h"

/* Returns a bit for each page that is intact or has been repaired. */
static uint64_t check_batch(rr_visit_t *visit, size_t first)
{
    rr_chunk_t *const chunk = visit->chunk;
    uint64_t chosen = 0, intact = 0;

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
            chunk->pages[index].state = RR_VERIFIED;
            visit->client->metrics.checked_bytes += sizeof *rr_batch;
            intact |= UINT64_C(1) << i;
        }
    }
    return intact;
}

void rr_check_chunk(rr_visit_t *visit)
{
    rr_visit_prepare_to_read(visit, false);
    for (size_t first = rr_align_down(visit->first, RR_BATCH); first < visit->end;
         first += RR_BATCH)
        rr_parity_renew(visit, first, check_batch(visit, first));
    rr_metrics_count(visit);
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
    rr_metrics_end_pass(client);
    return false;
}
