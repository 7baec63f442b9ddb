/* Checks the invariants that layout.h states. Loading a word repairs it, so this scrubs too. */
#include "heap/internal.h"

/* A set of free blocks, summed up so that the chain's can be compared with the lists'. */
typedef struct {
    uint64_t count, digest;
} census_t;

static void enrol(census_t *census, uint64_t block)
{
    const uint64_t mixed = rr_guard_encode(block, 0);

    census->count++;
    census->digest += mixed ^ mixed >> RR_HEAP_MAP_BITS;
}

static int expect(rr_view_t view, uint64_t offset, uint64_t wanted)
{
    const uint64_t payload = rr_get(view, offset, RR_GUARD_LIMIT);
    if (payload >= RR_GUARD_LIMIT)
        return EBADMSG;
    return payload == wanted ? 0 : rr_contradiction(view, offset);
}

/* Under the lock, its word was repaired on the way in. An unused one is just kept at zero. */
static void check_lock(rrmm_heap_t *heap)
{
    rr_lock_t *lock = rr_heap_lock_of(heap);

    if (rr_heap_is_single_thread(heap) &&
        atomic_load_explicit(rr_heap_word(heap, RR_HEAP_LOCK), memory_order_relaxed) != 0) {
        rr_lock_init(lock);
        rr_heap_report_lock(heap, lock, RR_LOCK_REPAIRED);
    }
}

int rr_view_check_control(const rr_view_t *view, uint64_t from, uint64_t to)
{
    int error = 0;

    for (uint64_t offset = from; offset < to; offset += RR_HEAP_WORD) {
        if (offset == RR_HEAP_LOCK && view->access == NULL)
            check_lock(view->heap);
        else if (rr_get(*view, offset, RR_GUARD_LIMIT) >= RR_GUARD_LIMIT)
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

int rr_view_check_block(const rr_view_t *view, uint64_t block, uint64_t *header)
{
    uint64_t found;

    *header = 0;
    if (!rr_get_header(*view, block, &found))
        return EBADMSG;
    if (block == view->end ? rr_kind_of(found) != RR_BLOCK_RETIRED : found < RR_HEAP_MIN_BLOCK)
        return rr_contradiction(*view, rr_header_at(block));
    *header = found;
    return rr_is_free(found) ? check_free_block(*view, block, rr_grains(found)) : 0;
}

static int check_totals(rr_view_t view, const uint64_t bytes[RR_BLOCK_KIND + 1])
{
    const uint64_t used = bytes[RR_BLOCK_PLAIN] + bytes[RR_BLOCK_SAFE];
    const uint64_t peak = rr_get(view, RR_HEAP_PEAK, view.end);

    if (peak >= view.end || expect(view, RR_HEAP_USED, used) != 0 ||
        expect(view, RR_HEAP_RETIRED, bytes[RR_BLOCK_RETIRED]) != 0)
        return EBADMSG;
    return peak >= used ? 0 : rr_contradiction(view, RR_HEAP_PEAK);
}

static int check_chain(rr_view_t view, census_t *census)
{
    uint64_t bytes[RR_BLOCK_KIND + 1] = {0};
    uint64_t header;
    bool after_free = false;

    for (uint64_t block = RR_HEAP_FIRST;; block += rr_grains(header)) {
        if (rr_view_check_block(&view, block, &header) != 0)
            return EBADMSG;
        const bool is_free = rr_is_free(header);
        if (after_free != ((header & RR_BLOCK_AFTER_FREE) != 0) ||
            (is_free && (header & RR_BLOCK_FLAGS) != 0))
            return rr_contradiction(view, rr_header_at(block));
        if (block == view.end)
            return check_totals(view, bytes);
        if (is_free)
            enrol(census, block);
        bytes[rr_kind_of(header)] += rr_grains(header);
        after_free = is_free;
    }
}

/* No list can go round in a circle, because each block names the one word that may name it. */
static int check_list(rr_view_t view, size_t list, census_t *census)
{
    uint64_t header;

    for (uint64_t link = rr_head_at(list);;) {
        const uint64_t block = rr_get(view, link, view.end);
        if (block == 0 || block >= view.end)
            return block == 0 ? 0 : EBADMSG;
        if (!rr_is_place(block, view.end))
            return rr_contradiction(view, link);
        if (!rr_get_header(view, block, &header) || expect(view, rr_back_at(block), link) != 0)
            return EBADMSG;
        if (!rr_is_free(header) || rr_heap_class(rr_grains(header)) != list)
            return rr_contradiction(view, link);
        enrol(census, block);
        link = block;
    }
}

static int check_lists(rr_view_t view, census_t *census)
{
    uint64_t maps[RR_HEAP_MAPS] = {0};
    uint64_t summary = 0;

    for (size_t list = 0; list < RR_HEAP_CLASSES; list++) {
        const uint64_t before = census->count;
        if (check_list(view, list, census) != 0)
            return EBADMSG;
        maps[list / RR_HEAP_MAP_BITS] |= (uint32_t)(census->count != before)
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
    census_t chained = {0};
    census_t listed = {0};

    if (rr_view_check_control(view, 0, RR_HEAP_CONTROL_SIZE) != 0 ||
        expect(*view, RR_HEAP_MARK, RR_HEAP_MAGIC) != 0)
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
