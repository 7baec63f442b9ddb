/* The changes to a heap's blocks that need not be inline: extending and resizing. */
#include "heap/blocks.h"

int rr_view_take(const rr_view_t *view, const rr_request_t *request, uint64_t *block)
{
    return rr_take(*view, request, block);
}

uint64_t rr_view_release(const rr_view_t *view, const rr_live_t *live)
{
    return rr_release(*view, *live);
}

int rr_view_extend(const rr_view_t *view, uint64_t size)
{
    rr_view_t grown = *view;
    grown.end = rr_granule_floor(size);

    /* Bytes that are too few for a block are left for the next extension. */
    if (grown.end - view->end >= RR_HEAP_MIN_BLOCK) {
        /* The old sentinel becomes the header of the new bytes, which are then listed. */
        rr_live_t added = {.block = view->end, .next_header = RR_BLOCK_RETIRED};
        if (!rr_get_header(*view, view->end, &added.header))
            return EBADMSG;
        added.header = (added.header & RR_BLOCK_AFTER_FREE) | (grown.end - view->end);
        rr_put(grown, rr_header_at(grown.end), added.next_header);
        rr_put(grown, rr_header_at(added.block), added.header);
        rr_put(grown, RR_HEAP_END, grown.end);
        rr_view_release(&grown, &added);
    }
    rr_put(grown, RR_HEAP_SIZE, size);
    return 0;
}

/* Joins the free block that follows to a live one; false, with nothing changed, on damage. */
static bool absorb_next(rr_view_t view, rr_live_t *live)
{
    const uint64_t next = live->block + rr_granule_floor(live->header);
    const uint64_t size = rr_granule_floor(live->next_header);

    if (!rr_get_header(view, next + size, &live->next_header) || !rr_list_remove(view, next))
        return false;
    live->header += size;
    live->next_header &= ~(uint64_t)RR_BLOCK_AFTER_FREE;
    rr_put(view, rr_header_at(live->block), live->header);
    rr_put(view, rr_header_at(next), 0);
    rr_put(view, rr_header_at(next + size), live->next_header);
    rr_evict_cursor(view, next, size);
    return true;
}

/* Frees what a live block holds beyond `need` bytes, if that makes a block; returns its new
 * size. */
static uint64_t trim(rr_view_t view, const rr_live_t *live, uint64_t need)
{
    const uint64_t rest = rr_granule_floor(live->header) - need;
    if (rest < RR_HEAP_MIN_BLOCK)
        return need + rest;
    const rr_live_t tail = {live->block + need, rest | RR_BLOCK_FREE, live->next_header};

    rr_put(view, rr_header_at(tail.block), tail.header);
    rr_put(view, rr_header_at(live->block), live->header - rest);
    rr_view_release(&view, &tail);
    return need;
}

int rr_view_resize(const rr_view_t *view, const rr_live_t *live, uint64_t payload)
{
    if (payload >= view->end)
        return ENOMEM;
    const uint64_t size = rr_granule_floor(live->header);
    const uint64_t need = rr_block_size_for(payload);
    rr_live_t resized = *live;

    if ((live->header & RR_BLOCK_FAULTY) != 0)
        return need <= size ? 0 : ENOMEM;
    if (need > size) {
        if (!rr_is_free(live->next_header) || need > size + rr_granule_floor(live->next_header))
            return ENOMEM;
        if (!absorb_next(*view, &resized))
            return EBADMSG;
    }
    rr_used_subtract(*view, size);
    rr_used_add(*view, trim(*view, &resized, need));
    return 0;
}
