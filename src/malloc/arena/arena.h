/* The arena: the runs that spans and medium blocks are made of, and the index of the free ones.
 * Everything here needs the arena's lock, "the lock of the pages". */
#ifndef RR_MALLOC_ARENA_ARENA_H
#define RR_MALLOC_ARENA_ARENA_H

#include "malloc/arena/run.h"
#include "malloc/base/locks.h"

enum {
    /* A list for each size below 32 pages, then 16 to a doubling, and one for 2 GiB and more. */
    RR_FREE_LISTS = 256
};

/* The free runs of one state. */
typedef struct {
    size_t bytes;
    /* A bit for each list. Relaxed: without the lock it is only a hint. */
    _Atomic uint64_t occupied[RR_FREE_LISTS / 64];
    rr_run_t *lists[RR_FREE_LISTS]; /* rings, the newest first */
} rr_free_runs_t;

typedef struct {
    rr_lock_t lock;
    rr_run_t *top;           /* the last run; `lower` leads to all others */
    rr_run_t *spare_headers; /* linked through `next` */
    size_t spare_count;
    rr_run_t *cursor;          /* the run that residency.c visits next; NULL for the top */
    rr_run_t *oldest, *newest; /* dirty runs */
    size_t used, span_bytes;   /* in spans and blocks; in spans alone */
    size_t large_blocks;       /* medium and huge */
    rr_run_t *mappings;        /* huge blocks, a ring */
    size_t mapping_bytes;
    size_t purged;                        /* ever */
    size_t peak;                          /* of used + mapping_bytes */
    rr_free_runs_t free[RR_RUN_HOLE + 1]; /* by state */
} rr_arena_t;

extern RR_HIDDEN rr_arena_t rr_arena;

RR_INLINE size_t rr_arena_dirty_bytes(void)
{
    return rr_arena.free[RR_RUN_DIRTY].bytes;
}

RR_INLINE size_t rr_arena_size(void)
{
    size_t size = rr_arena.used;
    for (rr_run_state_t state = RR_RUN_DIRTY; state < RR_RUN_HOLE; state++)
        size += rr_arena.free[state].bytes;
    return size;
}

RR_INLINE void rr_arena_update_peak(void)
{
    rr_arena.peak = rr_max(rr_arena.peak, rr_arena.used + rr_arena.mapping_bytes);
}

/* Lays in enough spare headers for any one call, if there is memory. It may drop the lock for a
 * while. */
void rr_arena_reserve_headers(void);

/* Takes the lock, with spare headers at hand. */
RR_INLINE void rr_arena_lock(void)
{
    rr_malloc_lock(&rr_arena.lock);
    rr_arena_reserve_headers();
}

/* A spare header, or NULL. */
rr_run_t *rr_header_alloc(void);
void rr_header_free(rr_run_t *run);

/* Puts a run in the order of addresses, just below `higher`, or at the top if that is NULL. */
void rr_arena_link(rr_run_t *run, rr_run_t *higher);

/* Takes a run out of that order, and gives up its header. */
void rr_arena_unlink(rr_run_t *run);

/* Cuts a run that is in no free list after `size` bytes, and gives the upper part; NULL, with no
 * change, if there is no header for it. */
rr_run_t *rr_arena_split(rr_run_t *run, size_t size);

/* Makes a linked run free in `state`, merged with its like on either side; gives the merged run. */
rr_run_t *rr_arena_free(rr_run_t *run, rr_run_state_t state);

/* The free list for a run of `pages` pages. */
size_t rr_free_list_of(size_t pages);
void rr_free_insert(rr_run_t *run);
void rr_free_remove(rr_run_t *run);

/* Takes the first `size` bytes off a free run, and the run out of the arena if that is all of it.
 */
void rr_free_consume(rr_run_t *run, size_t size);

/* Makes `size` bytes of a free run, from `start`, a busy run, and gives that. It is larger if there
 * are no headers for the rest. */
rr_run_t *rr_free_extract(rr_run_t *run, const char *start, size_t size);

/* A free run of `state` with at least `size` bytes and little more, or NULL. */
rr_run_t *rr_free_find(rr_run_state_t state, size_t size);

/* Whether there seems to be a dirty run of about `size` bytes or more. It needs no lock. */
bool rr_free_may_have_dirty(size_t size);

#endif
