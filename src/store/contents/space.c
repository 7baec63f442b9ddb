/* Runs the heap's code on a store, through a view. The heap's offsets count from RR_AT_HEAP. */
#include "store/contents/space.h"

#include "heap/blocks.h"
#include "heap/medium.h"
#include "store/contents/index.h"

#include <errno.h>

_Static_assert((int)RR_MEDIUM_LIVE_FRONT <= RR_DATA_BODY, "a body must spare a free block's links");
_Static_assert((int)RR_HEAP_GRANULE == RR_BLOCK_ALIGNMENT,
               "a kind is kept in an offset's low bits");

/* No change makes more than three calls of the heap, or writes more than one name. */
enum {
    MAX_HEAP_CALLS = 3,
    MAX_OTHER_WORDS = 16
};
_Static_assert(MAX_HEAP_CALLS *RR_MEDIUM_MOST_STORES + RR_NAME_WORDS_MAX + MAX_OTHER_WORDS <=
                   RR_RECORD_PAIRS_MAX,
               "every change must fit a record");

enum {
    FIRST_BLOCK = RR_AT_HEAP + RR_HEAP_FIRST,
    MIN_FREE_EXTENT = 64
};

static int load(void *context, uint64_t offset, uint64_t *payload)
{
    rr_store_view_t *view = context;
    *payload = rr_word_load(view, RR_AT_HEAP + offset);
    return view->damaged;
}

static void store(void *context, uint64_t offset, uint64_t payload)
{
    rr_word_store(context, RR_AT_HEAP + offset, payload);
}

static rr_medium_t medium_of(rr_store_view_t *view)
{
    return (rr_medium_t){load, store, view, view->store->heap_end - RR_AT_HEAP};
}

void rr_space_format(rr_store_view_t *view)
{
    const rr_medium_t medium = medium_of(view);
    rr_store_expect(view, rr_medium_format(&medium) == 0);
}

void rr_space_extend(rr_store_view_t *view)
{
    const rr_medium_t medium = medium_of(view);
    rr_store_expect(view, rr_medium_extend(&medium) == 0);
}

uint64_t rr_space_alloc(rr_store_view_t *view, uint64_t size, bool has_body)
{
    const rr_medium_t medium = medium_of(view);
    uint64_t block = 0;
    const int error =
        rr_medium_alloc(&medium, size + (has_body ? RR_MEDIUM_LIVE_BACK : 0), 0, &block);
    block += RR_AT_HEAP;
    if (error == ENOMEM)
        return 0;
    return rr_store_expect(view, error == 0 && rr_store_in_heap(view->store, block, size)) ? block
                                                                                           : 0;
}

void rr_space_free(rr_store_view_t *view, uint64_t block)
{
    const rr_medium_t medium = medium_of(view);
    rr_store_expect(view, block >= RR_AT_HEAP && rr_medium_free(&medium, block - RR_AT_HEAP) == 0);
}

uint64_t rr_space_stride(uint64_t size, bool has_body)
{
    return rr_block_size_for(size + (has_body ? RR_MEDIUM_LIVE_BACK : 0));
}

void rr_space_split(rr_store_view_t *view, uint64_t block, uint64_t stride)
{
    const uint64_t header = rr_word_load(view, rr_header_at(block));
    const uint64_t rest = rr_granule_floor(header) - stride;
    rr_word_store(view, rr_header_at(block + stride), rest | RR_BLOCK_PLAIN);
    rr_word_store(view, rr_header_at(block), header - rest);
}

void rr_space_each_free_extent(rr_store_view_t *view, rr_free_extent_fn *visit, void *context)
{
    for (size_t list = RR_HEAP_CLASSES; list-- > rr_heap_class(MIN_FREE_EXTENT);) {
        /* Each block's back link must match, so a list cannot loop. */
        for (uint64_t link = rr_head_at(list), next;
             (next = rr_word_load(view, RR_AT_HEAP + link)) != 0; link = next) {
            const uint64_t block = RR_AT_HEAP + next;
            const uint64_t size = rr_word_load(view, rr_header_at(block));
            if (!rr_store_expect(view, rr_is_free(size) && rr_heap_class(size) == list &&
                                           rr_space_is_valid_block(
                                               view->store, (rr_used_block_t){block, size}) &&
                                           rr_word_load(view, rr_back_at(block)) == link) ||
                !visit(context, block + RR_MEDIUM_LIVE_FRONT, size - RR_HEAP_MIN_BLOCK))
                return;
        }
    }
}

void rr_space_usage(rr_store_view_t *view, size_t *capacity, size_t *used)
{
    const rr_medium_t medium = medium_of(view);
    rr_medium_usage_t usage = {0};
    rr_store_expect(view, rr_medium_usage(&medium, &usage) == 0);
    *capacity = (size_t)usage.capacity;
    *used = (size_t)usage.used;
}

void rr_space_verify(rr_store_view_t *view)
{
    const rr_medium_t medium = medium_of(view);
    rr_store_expect(view, rr_medium_check(&medium) == 0);
}

typedef struct {
    rr_store_view_t *view;
    rr_block_fn *visit;
    void *context;
    bool damaged;
} walk_t;

static int visit_range(void *context, uint64_t offset, uint64_t length, rr_range_kind_t kind)
{
    walk_t *walk = context;
    if (kind == RR_RANGE_PLAIN)
        walk->visit(walk->context, walk->view, RR_AT_HEAP + offset, length);
    else
        rr_store_expect(walk->view, kind != RR_RANGE_SAFE && kind != RR_RANGE_RETIRED);
    walk->damaged |= walk->view->damaged;
    walk->view->damaged = false;
    return 0;
}

void rr_space_walk(rr_store_view_t *view, rr_block_fn *visit, void *context)
{
    const rr_medium_t medium = medium_of(view);
    walk_t walk = {view, visit, context, view->damaged};
    view->damaged = false;
    rr_store_expect(view, rr_medium_walk(&medium, visit_range, &walk) == 0);
    view->damaged |= walk.damaged;
}

typedef struct {
    rr_part_fn *visit;
    void *context;
} parts_t;

static int visit_part(void *context, uint64_t offset, uint64_t length, rr_range_kind_t kind)
{
    const parts_t *parts = context;
    parts->visit(parts->context, RR_AT_HEAP + offset, length, kind == RR_RANGE_PLAIN);
    return 0;
}

void rr_space_parts(rr_store_view_t *view, rr_part_fn *visit, void *context)
{
    const rr_medium_t medium = medium_of(view);
    rr_store_expect(view, rr_medium_walk(&medium, visit_part, &(parts_t){visit, context}) == 0);
}

_Static_assert(RR_SPACE_ZERO_WORD == RR_HEAP_FLAGS / RR_HEAP_WORD &&
                   RR_SPACE_OTHER_ZERO_WORD == RR_HEAP_HANDLER / RR_HEAP_WORD,
               "words that a heap in a file does not use");

uint64_t rr_space_probe(const uint64_t raw[RR_SPACE_PROBE_WORDS], uint64_t salt_step)
{
    const uint64_t mark = rr_guard_correct(raw[0], rr_salted(salt_step, RR_AT_HEAP));
    const uint64_t end = rr_guard_correct(raw[RR_HEAP_END / RR_STORE_WORD],
                                          rr_salted(salt_step, RR_AT_HEAP + RR_HEAP_END));
    return mark == RR_HEAP_MAGIC && end < RR_GUARD_LIMIT ? RR_AT_HEAP + end : 0;
}

uint64_t rr_space_headers(rr_store_t *store, uint64_t from, rr_block_fn *visit, void *context)
{
    rr_store_view_t view = {.store = store};
    const rr_medium_t medium = medium_of(&view);
    uint64_t block = from != 0 ? from : FIRST_BLOCK, size;
    for (rr_block_kind_t kind; rr_medium_header(&medium, block - RR_AT_HEAP, &kind, &size) == 0;
         block += size + RR_HEAP_WORD) {
        if (kind == RR_BLOCK_PLAIN)
            visit(context, &view, block, size);
        view.damaged = false;
    }
    return block;
}

bool rr_space_is_in_use(rr_store_view_t *view, uint64_t block)
{
    return rr_kind_of(rr_word_load(view, rr_header_at(block))) == RR_BLOCK_PLAIN;
}

bool rr_space_is_valid_block(const rr_store_t *store, rr_used_block_t kept)
{
    return kept.block % RR_HEAP_GRANULE == 0 && kept.block >= FIRST_BLOCK &&
           kept.block != FIRST_BLOCK + RR_HEAP_GRANULE &&
           rr_store_in_heap(store, kept.block, kept.stride);
}

void rr_space_rebuild(rr_store_view_t *view, const rr_used_block_t *kept, size_t count)
{
    /* The old peak is loaded, and may well be lost; that must not mark the view. */
    if (rr_word_peek(view->store, RR_AT_HEAP + RR_HEAP_PEAK) >= RR_GUARD_LIMIT)
        rr_word_store(view, RR_AT_HEAP + RR_HEAP_PEAK, 0);
    const rr_medium_t medium = medium_of(view);
    rr_rebuild_t rebuild;
    int error = rr_medium_rebuild_begin(&medium, &rebuild);
    for (size_t i = 0; i < count && error == 0; i++)
        error = rr_medium_rebuild_keep(&medium, &rebuild, kept[i].block - RR_AT_HEAP,
                                       kept[i].stride - RR_HEAP_WORD);
    rr_store_expect(view, error == 0 && rr_medium_rebuild_finish(&medium, &rebuild) == 0);
}
