/* The allocator over a medium of callbacks. */
#include "heap/internal.h"

uint64_t rr_access_load(rr_access_t *access, uint64_t offset, uint64_t limit)
{
    uint64_t payload;

    if (access->medium->load(access->medium->context, offset, &payload) == 0 && payload < limit)
        return payload;
    access->damaged = true;
    return UINT64_MAX;
}

void rr_access_store(rr_access_t *access, uint64_t offset, uint64_t payload)
{
    /* Only a corrupt count can overflow. */
    if (payload < RR_GUARD_LIMIT)
        access->medium->store(access->medium->context, offset, payload);
    else
        access->damaged = true;
}

/* A heap's first byte may have been moved up to a multiple of 16. */
static bool is_end(uint64_t end)
{
    return end % RR_HEAP_GRANULE == 0 && end >= RRMM_HEAP_MIN_SIZE - RR_HEAP_GRANULE &&
           end < RR_GUARD_LIMIT;
}

static bool view_medium(rr_access_t *access, rr_view_t *view)
{
    const uint64_t size = access->medium->size;

    *view = (rr_view_t){.access = access, .end = UINT64_MAX};
    if (size >= RR_HEAP_FIRST)
        view->end = rr_access_load(access, RR_HEAP_END, RR_GUARD_LIMIT);
    return is_end(view->end) && view->end <= size;
}

static int outcome(const rr_access_t *access, int error)
{
    return access->damaged ? EBADMSG : error;
}

int rr_medium_format(const rr_medium_t *medium)
{
    rr_access_t access = {.medium = medium};

    if (medium->size < RRMM_HEAP_MIN_SIZE || medium->size > RRMM_HEAP_MAX_SIZE)
        return EINVAL;
    rr_view_format(&(rr_view_t){.access = &access}, medium->size, 0);
    return outcome(&access, 0);
}

int rr_medium_extend(const rr_medium_t *medium)
{
    rr_access_t access = {.medium = medium};
    rr_view_t view;

    if (medium->size > RRMM_HEAP_MAX_SIZE)
        return EINVAL;
    return view_medium(&access, &view) ? outcome(&access, rr_view_extend(&view, medium->size))
                                       : EBADMSG;
}

int rr_medium_alloc(const rr_medium_t *medium, uint64_t size, unsigned flags, uint64_t *block)
{
    rr_access_t access = {.medium = medium};
    rr_view_t view;
    const rr_request_t request = {
        .size = size, .kind = RR_BLOCK_PLAIN, .transient = (flags & RRMM_ALLOC_TRANSIENT) != 0};

    if (!view_medium(&access, &view))
        return EBADMSG;
    const int error = outcome(&access, rr_view_take(&view, &request, block));
    return error == 0 && *block < RR_HEAP_FIRST ? EBADMSG : error;
}

static bool is_plain(rr_view_t view, uint64_t block, uint64_t *header)
{
    return rr_is_block_offset(block, view.end) && rr_get_header(view, block, header) &&
           rr_kind_of(*header) == RR_BLOCK_PLAIN && *header >= RR_HEAP_MIN_BLOCK;
}

int rr_medium_free(const rr_medium_t *medium, uint64_t block)
{
    rr_access_t access = {.medium = medium};
    rr_view_t view;
    rr_live_t live = {.block = block};

    if (!view_medium(&access, &view) || !is_plain(view, block, &live.header) ||
        !rr_get_header(view, block + rr_granule_floor(live.header), &live.next_header))
        return EBADMSG;
    rr_used_subtract(view, rr_granule_floor(live.header));
    rr_view_release(&view, &live);
    return outcome(&access, 0);
}

int rr_medium_rebuild_begin(const rr_medium_t *medium, rr_rebuild_t *rebuild)
{
    rr_access_t access = {.medium = medium};
    const rr_view_t view = {.access = &access};

    if (medium->size < RRMM_HEAP_MIN_SIZE || medium->size > RRMM_HEAP_MAX_SIZE)
        return EINVAL;
    const uint64_t limit = rr_granule_floor(medium->size) - RR_HEAP_FIRST + 1;
    const uint64_t peak = rr_get(view, RR_HEAP_PEAK, limit);

    for (uint64_t offset = RR_HEAP_FLAGS; offset < RR_HEAP_SUMMARY; offset += RR_HEAP_WORD)
        rr_put(view, offset, offset == RR_HEAP_PEAK && peak < limit ? peak : 0);
    rr_rebuild_begin(&view, rebuild, medium->size);
    return 0;
}

int rr_medium_rebuild_keep(const rr_medium_t *medium, rr_rebuild_t *rebuild, uint64_t block,
                           uint64_t size)
{
    rr_access_t access = {.medium = medium};
    const uint64_t end = rr_granule_floor(rebuild->size);

    if (!rr_is_block_offset(block, end) || block == RR_HEAP_FIRST + RR_HEAP_GRANULE ||
        size >= end || block < rebuild->block + rr_granule_floor(rebuild->header) ||
        rr_block_size_for(size) > end - block)
        return EINVAL;
    rr_rebuild_keep(&(rr_view_t){.access = &access}, rebuild, block,
                    rr_block_size_for(size) | RR_BLOCK_PLAIN);
    return outcome(&access, 0);
}

int rr_medium_rebuild_finish(const rr_medium_t *medium, rr_rebuild_t *rebuild)
{
    rr_access_t access = {.medium = medium};

    rr_rebuild_finish(&(rr_view_t){.access = &access}, rebuild);
    return outcome(&access, 0);
}

int rr_medium_header(const rr_medium_t *medium, uint64_t block, rr_block_kind_t *kind,
                     uint64_t *size)
{
    rr_access_t access = {.medium = medium};
    const rr_view_t view = {.access = &access, .end = rr_granule_floor(medium->size)};
    uint64_t header;

    if (!rr_is_block_offset(block, view.end))
        return EINVAL;
    if (!rr_get_header(view, block, &header) || header < RR_HEAP_MIN_BLOCK)
        return header == 0 ? ESTALE : EBADMSG;
    *kind = rr_kind_of(header);
    *size = rr_granule_floor(header) - RR_HEAP_WORD;
    return 0;
}

int rr_medium_usage(const rr_medium_t *medium, rr_medium_usage_t *usage)
{
    rr_access_t access = {.medium = medium};
    rr_view_t view;

    if (!view_medium(&access, &view))
        return EBADMSG;
    usage->size = rr_get(view, RR_HEAP_SIZE, RR_GUARD_LIMIT);
    usage->capacity = view.end - RR_HEAP_FIRST;
    usage->used = rr_get(view, RR_HEAP_USED, usage->capacity + 1);
    usage->peak_used = rr_get(view, RR_HEAP_PEAK, usage->capacity + 1);
    return outcome(&access, rr_is_size(usage->size, view.end) ? 0 : EBADMSG);
}

int rr_medium_check(const rr_medium_t *medium)
{
    rr_access_t access = {.medium = medium};
    rr_view_t view;

    return view_medium(&access, &view) ? rr_view_check(&view) : EBADMSG;
}

static int visit_control(rr_range_fn *visit, void *context)
{
    const uint64_t past_lock = RR_HEAP_LOCK + RR_HEAP_WORD;
    int result = visit(context, 0, RR_HEAP_LOCK, RR_RANGE_BOOKKEEPING);

    if (result == 0)
        result = visit(context, RR_HEAP_LOCK, RR_HEAP_WORD, RR_RANGE_LOCK);
    if (result == 0)
        result = visit(context, past_lock, RR_HEAP_CONTROL_SIZE - past_lock, RR_RANGE_BOOKKEEPING);
    return result;
}

static int visit_block(uint64_t block, uint64_t header, rr_range_fn *visit, void *context)
{
    const uint64_t size = rr_granule_floor(header);
    const bool is_free = rr_is_free(header);
    const int result =
        visit(context, rr_header_at(block), RR_HEAP_WORD + (is_free ? RR_MEDIUM_LIVE_FRONT : 0),
              RR_RANGE_BOOKKEEPING);

    if (result != 0)
        return result;
    if (is_free)
        return visit(context, rr_footer_before(block + size), RR_HEAP_WORD, RR_RANGE_BOOKKEEPING);
    return visit(context, block, size - RR_HEAP_WORD, (rr_range_kind_t)rr_kind_of(header));
}

int rr_medium_walk(const rr_medium_t *medium, rr_range_fn *visit, void *context)
{
    rr_access_t access = {.medium = medium};
    rr_view_t view;
    uint64_t header = 0;

    if (!view_medium(&access, &view))
        return EBADMSG;
    int result = visit_control(visit, context);
    for (uint64_t block = RR_HEAP_FIRST; result == 0 && block < view.end;
         block += rr_granule_floor(header)) {
        if (!rr_get_header(view, block, &header) || header < RR_HEAP_MIN_BLOCK)
            return EBADMSG;
        result = visit_block(block, header, visit, context);
    }
    return result != 0 ? result
                       : visit(context, rr_header_at(view.end), RR_HEAP_WORD, RR_RANGE_BOOKKEEPING);
}

uint64_t rr_heap_probe(const uint64_t words[RR_HEAP_PROBE_WORDS])
{
    const uint64_t end = rr_guard_correct(words[RR_HEAP_END / RR_HEAP_WORD], RR_HEAP_END);
    const uint64_t size = rr_guard_correct(words[RR_HEAP_SIZE / RR_HEAP_WORD], RR_HEAP_SIZE);

    return rr_heap_is_signature(words[0]) && is_end(end) && rr_is_size(size, end) ? size : 0;
}
