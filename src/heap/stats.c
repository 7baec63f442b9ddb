/* A heap's statistics. They repair nothing and take no lock, so that a fault handler may read
 * them. */
#include "heap/internal.h"

/* A request tries the first block of its own class, and then any class above. So the largest to
 * succeed is the one that fills the first block of the highest list. */
static uint64_t largest_alloc(const rrmm_heap_t *heap, uint64_t end)
{
    for (size_t list = rr_heap_class(end - RR_HEAP_FIRST); list >= RR_HEAP_FIRST_CLASS; list--) {
        /* Another thread may take the block between the two loads: then the head has changed. */
        enum {
            TRIES = 3
        };
        for (unsigned tries = 0; tries < TRIES; tries++) {
            const uint64_t block = rr_heap_peek(heap, rr_head_at(list));
            if (!rr_is_block_offset(block, end))
                break;
            const uint64_t header = rr_heap_peek(heap, rr_header_at(block));
            if ((header & RR_BLOCK_FLAGS) == RR_BLOCK_FREE && header <= end - block &&
                rr_heap_class(header) == list)
                return header - RR_HEAP_WORD;
        }
    }
    return 0;
}

int rrmm_heap_stats(rrmm_heap_t *heap, rrmm_heap_stats_t *stats)
{
    if (heap == NULL || stats == NULL)
        return EINVAL;
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);
    const uint64_t used = rr_heap_peek(heap, RR_HEAP_USED);
    const uint64_t peak = rr_heap_peek(heap, RR_HEAP_PEAK);
    rrmm_heap_stats_t found = {
        .capacity = (size_t)(end - RR_HEAP_FIRST),
        .used = (size_t)used,
        .peak_used = (size_t)(peak > used ? peak : used),
        .failed_allocs = rr_heap_peek(heap, RR_HEAP_FAILED),
        .corrected = rr_heap_peek(heap, RR_HEAP_CORRECTED),
        .uncorrectable = rr_heap_peek(heap, RR_HEAP_UNCORRECTABLE),
        .stuck = rr_heap_peek(heap, RR_HEAP_STUCK),
        .retired = rr_heap_peek(heap, RR_HEAP_RETIRED),
        .scrub_passes = rr_heap_peek(heap, RR_HEAP_PASSES),
    };
    if ((end | used | peak | found.failed_allocs | found.corrected | found.uncorrectable |
         found.stuck | found.retired | found.scrub_passes) >= RR_GUARD_LIMIT ||
        end < RR_HEAP_FIRST)
        return EBADMSG;
    found.largest_alloc = largest_alloc(heap, end);
    *stats = found;
    return 0;
}
