/* A run is a contiguous range of pages. Its header is stored out of line, in metadata memory.
 *
 *   arena    | span | block      | dirty | clean | span | clean          |
 *   headers    o <---> o <--------> o <---> o <---> o <---> o             lower, higher
 *
 * Adjacent free runs in the same state are always merged. */
#ifndef RR_MALLOC_ARENA_RUN_H
#define RR_MALLOC_ARENA_RUN_H

#include "os/memory.h"

#include <stdatomic.h>

enum {
    /* The unit of the page map. Runs are multiples of the system's page, which may be larger. */
    RR_PAGE_SHIFT = 12,
    RR_PAGE = 1 << RR_PAGE_SHIFT,
    RR_HUGE_PAGE = 2 << 20, /* the only size that is requested; see rr_os_huge_page_size */
    RR_SPAN_MAX_BLOCKS = 4096
};

typedef enum {
    RR_RUN_DIRTY,       /* free, and may be resident */
    RR_RUN_UNPURGEABLE, /* dirty, and purging failed, as it does if a page is locked */
    RR_RUN_CLEAN,       /* free, and reads as zero */
    RR_RUN_PREFAULTED,  /* clean but resident, and reserved for spans; at most one */
    RR_RUN_HOLE,        /* free and unmapped, so other code may map the range */
    RR_RUN_BUSY,        /* in no list, while one thread maps, faults in, purges or unmaps it */
    RR_RUN_SPAN,        /* small blocks of one class */
    RR_RUN_BLOCK,       /* one medium block */
    RR_RUN_MAPPING      /* one huge block, outside the arena */
} rr_run_state_t;

/* A span's events: what has happened to it since the cursor of residency.c last passed it. */
enum {
    RR_SPAN_HAD_ALLOC = 1,
    RR_SPAN_HAD_FREE = 2
};

typedef struct rr_run rr_run_t;
typedef struct rr_owner rr_owner_t;

struct rr_run {
    char *start;
    rr_run_t *next, *prev;    /* a ring: of free runs, of an owner's spans, or of mappings */
    rr_run_t *lower, *higher; /* the arena's runs; each contiguous part is in address order */
    /* The fields from here to `size_class`, and the bitmap, are for spans, and protected by the
     * owner's lock. `owner` changes only with the old and new owners both locked, so a relaxed load
     * is valid if it gives the same owner after that is locked. It is NULL unless the run is a span
     * that has been added to an owner. */
    _Atomic(rr_owner_t *) owner;
    uint32_t clean_pages; /* a bit for each RR_PAGE that is known to be zero and not resident */
    uint16_t capacity, free_count;
    uint16_t first_untouched : 14; /* blocks from this index on are unused and zero */
    uint16_t events : 2;
    uint8_t size_class;
    uint8_t state;
    uint32_t pages;
    union {
        uint64_t free_bits[RR_SPAN_MAX_BLOCKS / 64]; /* only rr_span_max_blocks() bits exist */
        struct {
            rr_run_t *older, *newer; /* dirty runs, by when they last changed */
        };
    };
};

/* The largest run: 8 TiB, which leaves room for rounding in `pages`, or half of a 32-bit address
 * space. */
#define RR_RUN_MAX (SIZE_MAX > UINT32_MAX ? (size_t)(UINT64_C(1) << 43) : (size_t)PTRDIFF_MAX)

/* The most blocks in a span: enough to fill a page with the smallest. */
RR_INLINE size_t rr_span_max_blocks(void)
{
    return rr_min(rr_max(rr_os_page_size() / 16, 1024), RR_SPAN_MAX_BLOCKS);
}

/* The bits of `clean_pages` for a span's bytes from `from` to `to`, which are multiples of RR_PAGE.
 */
RR_INLINE uint32_t rr_span_page_mask(size_t from, size_t to)
{
    return (uint32_t)((UINT64_C(1) << to / RR_PAGE) - (UINT64_C(1) << from / RR_PAGE));
}

RR_INLINE size_t rr_run_size(const rr_run_t *run)
{
    return (size_t)run->pages << RR_PAGE_SHIFT;
}

RR_INLINE void rr_run_set_size(rr_run_t *run, size_t size)
{
    run->pages = (uint32_t)(size >> RR_PAGE_SHIFT);
}

RR_INLINE char *rr_run_end(const rr_run_t *run)
{
    return run->start + rr_run_size(run);
}

RR_INLINE bool rr_run_is_free(const rr_run_t *run)
{
    return run->state <= RR_RUN_HOLE;
}

/* Whether two runs are adjacent, and both are mapped or both holes. */
RR_INLINE bool rr_runs_touch(const rr_run_t *lower, const rr_run_t *higher)
{
    return lower != NULL && higher != NULL && rr_run_end(lower) == higher->start &&
           (lower->state == RR_RUN_HOLE) == (higher->state == RR_RUN_HOLE);
}

/* The adjacent runs, or NULL. */
RR_INLINE rr_run_t *rr_run_below(const rr_run_t *run)
{
    return rr_runs_touch(run->lower, run) ? run->lower : NULL;
}

RR_INLINE rr_run_t *rr_run_above(const rr_run_t *run)
{
    return rr_runs_touch(run, run->higher) ? run->higher : NULL;
}

/* A ring is a circular doubly linked list, and `*ring` is its head. Adds a run at the tail. */
RR_INLINE void rr_ring_append(rr_run_t **ring, rr_run_t *run)
{
    if (*ring == NULL) {
        *ring = run->next = run->prev = run;
        return;
    }
    run->next = *ring;
    run->prev = (*ring)->prev;
    run->prev->next = run;
    run->next->prev = run;
}

RR_INLINE void rr_ring_remove(rr_run_t **ring, rr_run_t *run)
{
    run->prev->next = run->next;
    run->next->prev = run->prev;
    if (*ring == run)
        *ring = run->next == run ? NULL : run->next;
}

/* The run after this one, or NULL at the tail. */
RR_INLINE rr_run_t *rr_ring_next(const rr_run_t *ring, const rr_run_t *run)
{
    return run->next == ring ? NULL : run->next;
}

#endif
