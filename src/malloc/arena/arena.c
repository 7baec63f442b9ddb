/* Keeps the arena's runs in address order, and its free runs merged and indexed by size. */
#include "malloc/arena/arena.h"

#include "malloc/arena/tuning.h"
#include "malloc/base/metadata.h"

#include <limits.h>

enum {
    SPARE_HEADERS = 12,
    LIST_BITS = 4, /* log2 of the number of lists per doubling */
    FIT_TRIES = 4  /* runs examined in the list whose runs may be too small */
};

rr_arena_t rr_arena;
rr_tuning_t rr_tuning;

void rr_arena_reserve_headers(void)
{
    if (RR_LIKELY(rr_arena.spare_count >= SPARE_HEADERS))
        return;
    const size_t size = offsetof(rr_run_t, free_bits) + rr_span_max_blocks() / CHAR_BIT;
    rr_malloc_unlock(&rr_arena.lock);
    char *headers = rr_meta_alloc(SPARE_HEADERS * size);
    rr_malloc_lock(&rr_arena.lock);
    for (size_t i = SPARE_HEADERS; headers != NULL && i-- != 0;)
        rr_header_free((rr_run_t *)(headers + i * size));
}

rr_run_t *rr_header_alloc(void)
{
    rr_run_t *run = rr_arena.spare_headers;
    if (run != NULL) {
        rr_arena.spare_headers = run->next;
        rr_arena.spare_count--;
    }
    return run;
}

void rr_header_free(rr_run_t *run)
{
    run->next = rr_arena.spare_headers;
    rr_arena.spare_headers = run;
    rr_arena.spare_count++;
}

void rr_arena_link(rr_run_t *run, rr_run_t *higher)
{
    rr_run_t **link = higher != NULL ? &higher->lower : &rr_arena.top;
    run->higher = higher;
    run->lower = *link;
    if (run->lower != NULL)
        run->lower->higher = run;
    *link = run;
}

void rr_arena_unlink(rr_run_t *run)
{
    *(run->higher != NULL ? &run->higher->lower : &rr_arena.top) = run->lower;
    if (run->lower != NULL)
        run->lower->higher = run->higher;
    if (rr_arena.cursor == run)
        rr_arena.cursor = run->lower;
    rr_header_free(run);
}

rr_run_t *rr_arena_split(rr_run_t *run, size_t size)
{
    rr_run_t *upper = rr_header_alloc();
    if (upper == NULL)
        return NULL;
    upper->start = run->start + size;
    upper->state = run->state;
    rr_run_set_size(upper, rr_run_size(run) - size);
    rr_run_set_size(run, size);
    rr_arena_link(upper, run->higher);
    return upper;
}

size_t rr_free_list_of(size_t pages)
{
    const unsigned shift = rr_log2(pages | 1U << LIST_BITS) - LIST_BITS;
    return rr_min(((size_t)shift << LIST_BITS) + (pages >> shift), RR_FREE_LISTS - 1);
}

void rr_free_insert(rr_run_t *run)
{
    rr_free_runs_t *set = &rr_arena.free[run->state];
    const size_t list = rr_free_list_of(run->pages);
    rr_ring_append(&set->lists[list], run);
    set->lists[list] = run;
    RR_STORE(set->occupied[list / 64], RR_LOAD(set->occupied[list / 64]) | UINT64_C(1)
                                                                               << list % 64);
    set->bytes += rr_run_size(run);
    if (run->state != RR_RUN_DIRTY)
        return;
    run->older = rr_arena.newest;
    run->newer = NULL;
    *(run->older != NULL ? &run->older->newer : &rr_arena.oldest) = run;
    rr_arena.newest = run;
}

void rr_free_remove(rr_run_t *run)
{
    rr_free_runs_t *set = &rr_arena.free[run->state];
    const size_t list = rr_free_list_of(run->pages);
    rr_ring_remove(&set->lists[list], run);
    if (set->lists[list] == NULL)
        RR_STORE(set->occupied[list / 64],
                 RR_LOAD(set->occupied[list / 64]) & ~(UINT64_C(1) << list % 64));
    set->bytes -= rr_run_size(run);
    if (run->state != RR_RUN_DIRTY)
        return;
    *(run->older != NULL ? &run->older->newer : &rr_arena.oldest) = run->newer;
    *(run->newer != NULL ? &run->newer->older : &rr_arena.newest) = run->older;
}

void rr_free_consume(rr_run_t *run, size_t size)
{
    rr_free_remove(run);
    if (size == rr_run_size(run)) {
        rr_arena_unlink(run);
        return;
    }
    run->start += size;
    rr_run_set_size(run, rr_run_size(run) - size);
    rr_free_insert(run);
}

rr_run_t *rr_free_extract(rr_run_t *run, const char *start, size_t size)
{
    const rr_run_state_t state = run->state;
    const size_t head = (size_t)(start - run->start);
    rr_free_remove(run);
    run->state = RR_RUN_BUSY;
    rr_run_t *rest = head + size < rr_run_size(run) ? rr_arena_split(run, head + size) : NULL;
    if (rest != NULL)
        rr_arena_free(rest, state);
    rr_run_t *part = head != 0 ? rr_arena_split(run, head) : NULL;
    if (part == NULL)
        return run;
    rr_arena_free(run, state);
    return part;
}

/* The first list from `list` on that has a run, or RR_FREE_LISTS. */
RR_INLINE size_t first_occupied(const rr_free_runs_t *set, size_t list)
{
    for (; list < RR_FREE_LISTS; list = rr_align_up(list + 1, 64)) {
        const uint64_t bits = RR_LOAD(set->occupied[list / 64]) >> list % 64;
        if (bits != 0)
            return list + (size_t)__builtin_ctzll(bits);
    }
    return RR_FREE_LISTS;
}

rr_run_t *rr_free_find(rr_run_state_t state, size_t size)
{
    const rr_free_runs_t *set = &rr_arena.free[state];
    size_t list = rr_free_list_of(size / RR_PAGE);
    rr_run_t *run = set->lists[list];
    for (unsigned tries = 0; run != NULL && tries < FIT_TRIES; tries++) {
        if (rr_run_size(run) >= size)
            return run;
        run = rr_ring_next(set->lists[list], run);
    }
    list = first_occupied(set, list + 1);
    return list != RR_FREE_LISTS ? set->lists[list] : NULL;
}

bool rr_free_may_have_dirty(size_t size)
{
    const size_t list = rr_free_list_of(rr_align_up(size, RR_PAGE) / RR_PAGE);
    return first_occupied(&rr_arena.free[RR_RUN_DIRTY], list) != RR_FREE_LISTS;
}

static bool can_merge(const rr_run_t *run, const rr_run_t *neighbour)
{
    return neighbour != NULL && neighbour->state == run->state &&
           neighbour->pages <= UINT32_MAX - run->pages;
}

rr_run_t *rr_arena_free(rr_run_t *run, rr_run_state_t state)
{
    run->state = (uint8_t)state;
    rr_run_t *below = rr_run_below(run), *above = rr_run_above(run);
    if (can_merge(run, above)) {
        rr_free_remove(above);
        run->pages += above->pages;
        rr_arena_unlink(above);
    }
    if (can_merge(run, below)) {
        rr_free_remove(below);
        below->pages += run->pages;
        rr_arena_unlink(run);
        run = below;
    }
    rr_free_insert(run);
    return run;
}
