/* Checks the invariants that layout.h states. Loading a word repairs it, so this scrubs too. */
#include "heap/internal.h"

/* A set of free blocks, as a checksum, to compare the blocks in the chain of headers with those on
 * the lists. */
typedef struct {
    uint64_t count, digest;
} checksum_t;

static void add_block(checksum_t *checksum, uint64_t block)
{
    const uint64_t mixed = rr_guard_encode(block, 0);

    checksum->count++;
    checksum->digest += mixed ^ mixed >> RR_HEAP_MAP_BITS;
}

static int expect(rr_view_t view, uint64_t offset, uint64_t wanted)
{
    const uint64_t payload = rr_get(view, offset, RR_GUARD_LIMIT);
    if (payload >= RR_GUARD_LIMIT)
        return EBADMSG;
    return payload == wanted ? 0 : rr_contradiction(view, offset);
}

void rr_heap_check_lock(rrmm_heap_t *heap)
{
    rr_lock_t *lock = rr_heap_lock_of(heap);

    if (rr_heap_is_single_thread(heap) && rr_heap_raw(heap, RR_HEAP_LOCK) != 0) {
        rr_lock_init(lock);
        rr_heap_report_lock(heap, lock, RR_LOCK_REPAIRED);
    }
}

static int check_control(rr_view_t view)
{
    int error = 0;

    for (uint64_t offset = 0; offset < RR_HEAP_CONTROL_SIZE; offset += RR_HEAP_WORD) {
        if (view.access == NULL && offset == RR_HEAP_BLOCK_COUNT)
            continue; /* checked by check_chain */
        if (view.access == NULL && offset == RR_HEAP_LOCK)
            rr_heap_check_lock(view.heap);
        else if (rr_get(view, offset, RR_GUARD_LIMIT) >= RR_GUARD_LIMIT)
            error = EBADMSG;
    }
    return error;
}

static int check_free_block(rr_view_t view, uint64_t block, uint64_t size)
{
    const uint64_t next = rr_get(view, block, view.end);
    const uint64_t back = rr_get(view, rr_back_at(block), view.end);
    const int error = expect(view, rr_footer_before(block + size), size);

    return next < view.end && back < view.end ? error : EBADMSG;
}

static int check_block(rr_view_t view, uint64_t block, uint64_t *header)
{
    if (!rr_get_header(view, block, header))
        return EBADMSG;
    if (block == view.end ? !rr_is_sentinel(*header) : *header < RR_HEAP_MIN_BLOCK)
        return rr_contradiction(view, rr_header_at(block));
    if ((*header & RR_BLOCK_UNIDENTIFIED) == RR_BLOCK_UNIDENTIFIED)
        return EBADMSG; /* a scrub has yet to finish with it */
    return rr_is_free(*header) ? check_free_block(view, block, rr_granule_floor(*header)) : 0;
}

static int check_totals(rr_view_t view, const uint64_t bytes[RR_BLOCK_KIND + 1])
{
    const uint64_t used = bytes[RR_BLOCK_PLAIN] + bytes[RR_BLOCK_SAFE];
    const uint64_t peak = rr_get(view, RR_HEAP_PEAK, view.end);

    if (peak < view.end && expect(view, RR_HEAP_USED, used) == 0 &&
        expect(view, RR_HEAP_RETIRED, bytes[RR_BLOCK_RETIRED]) == 0 &&
        (peak >= used || rr_contradiction(view, RR_HEAP_PEAK) == 0))
        return 0;
    if (view.access == NULL)
        rr_heap_want_recount(view.heap); /* a scrub misses a total that is valid but wrong */
    return EBADMSG;
}

/* Adding to a flipped block count spreads the flip, so in memory it is repaired from the true
 * count. */
static int check_block_count(rr_view_t view, uint64_t block_count)
{
    return view.access == NULL ? rr_heap_restore(view.heap, RR_HEAP_BLOCK_COUNT, block_count)
                               : expect(view, RR_HEAP_BLOCK_COUNT, 0);
}

static int check_chain(rr_view_t view, checksum_t *checksum)
{
    uint64_t bytes[RR_BLOCK_KIND + 1] = {0};
    uint64_t header;
    uint64_t block_count = 0;
    bool after_free = false;

    for (uint64_t block = RR_HEAP_FIRST;; block += rr_granule_floor(header)) {
        if (check_block(view, block, &header) != 0)
            return EBADMSG;
        const bool is_free = rr_is_free(header);
        if (after_free != ((header & RR_BLOCK_AFTER_FREE) != 0) ||
            (is_free && (header & RR_BLOCK_FLAGS) != 0))
            return rr_contradiction(view, rr_header_at(block));
        if (block == view.end)
            return check_totals(view, bytes) == 0 ? check_block_count(view, block_count) : EBADMSG;
        if (is_free)
            add_block(checksum, block);
        bytes[rr_kind_of(header)] += rr_granule_floor(header);
        if (!is_free && rr_kind_of(header) != RR_BLOCK_RETIRED)
            block_count += (uint64_t)rr_block_weight(rr_kind_of(header));
        after_free = is_free;
    }
}

/* This cannot loop on a cycle, because each block's `back` must match the link that led to it. */
static int check_list(rr_view_t view, size_t list, checksum_t *checksum)
{
    uint64_t header;

    for (uint64_t link = rr_head_at(list);;) {
        const uint64_t block = rr_get(view, link, view.end);
        if (block == 0 || block >= view.end)
            return block == 0 ? 0 : EBADMSG;
        if (!rr_is_block_offset(block, view.end))
            return rr_contradiction(view, link);
        if (!rr_get_header(view, block, &header) || expect(view, rr_back_at(block), link) != 0)
            return EBADMSG;
        if (!rr_is_free(header) || rr_heap_class(rr_granule_floor(header)) != list)
            return rr_contradiction(view, link);
        add_block(checksum, block);
        link = block;
    }
}

static int check_lists(rr_view_t view, checksum_t *checksum)
{
    uint64_t maps[RR_HEAP_MAPS] = {0};
    uint64_t summary = 0;

    if (expect(view, RR_HEAP_PENDING, 0) != 0)
        return EBADMSG;
    for (size_t list = RR_HEAP_FIRST_CLASS; list < RR_HEAP_CLASSES; list++) {
        const uint64_t before = checksum->count;
        if (check_list(view, list, checksum) != 0)
            return EBADMSG;
        maps[list / RR_HEAP_MAP_BITS] |= (uint32_t)(checksum->count != before)
                                         << list % RR_HEAP_MAP_BITS;
    }
    for (size_t map = 0; map < RR_HEAP_MAPS; map++) {
        if (expect(view, rr_map_at(map), maps[map]) != 0)
            return EBADMSG;
        summary |= (uint32_t)(maps[map] != 0) << map;
    }
    return expect(view, RR_HEAP_SUMMARY, summary);
}

int rr_view_check(const rr_view_t *view)
{
    checksum_t chained = {0};
    checksum_t listed = {0};

    if (check_control(*view) != 0 || expect(*view, RR_HEAP_SIGNATURE, RR_HEAP_MAGIC) != 0)
        return EBADMSG;
    if (!rr_is_size(rr_get(*view, RR_HEAP_SIZE, RR_GUARD_LIMIT), view->end))
        return rr_contradiction(*view, RR_HEAP_SIZE);
    if (check_chain(*view, &chained) != 0 || check_lists(*view, &listed) != 0)
        return EBADMSG;
    if (chained.count != listed.count || chained.digest != listed.digest)
        return rr_contradiction(*view, RR_HEAP_HEAD);
    return 0;
}

int rrmm_heap_check(rrmm_heap_t *heap)
{
    if (heap == NULL)
        return EINVAL;
    if (rr_heap_lock(heap) != 0)
        return EBADMSG;
    rr_view_t view;
    const int error = rr_view_memory(heap, &view) ? rr_view_check(&view) : EBADMSG;
    rr_heap_unlock(heap);
    return error;
}
