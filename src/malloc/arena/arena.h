/* The arena: the runs that spans and medium blocks are made of, and the index of the free ones.
 * Everything here needs the arena's lock. */
#ifndef RR_MALLOC_ARENA_ARENA_H
#define RR_MALLOC_ARENA_ARENA_H

#include "malloc/arena/run.h"
#include "malloc/base/locks.h"

enum {
    /* A list for each size below 32 pages, then 16 per doubling, and one for 2 GiB and more. */
    RR_FREE_LISTS = 256
};

/* The free runs of one state. */
typedef struct {
    size_t bytes;
    /* A bit for each non-empty list. Relaxed: without the lock it is only a hint. */
    _Atomic uint64_t occupied[RR_FREE_LISTS / 64];
    rr_run_t *lists[RR_FREE_LISTS]; /* rings, the newest first */
} rr_free_runs_t;

typedef struct {
    rr_lock_t lock;
    rr_run_t *top;           /* the highest run; `lower` leads to all others */
    rr_run_t *spare_headers; /* linked through `next` */
    size_t spare_count;
    rr_run_t *cursor;          /* the run that residency.c scans next; NULL for the top */
    rr_run_t *oldest, *newest; /* the list of dirty runs, by age */
    size_t used;               /* bytes in spans and medium blocks */
    size_t span_bytes;         /* the part of that in spans */
    size_t large_blocks;       /* the number of medium and huge blocks */
    rr_run_t *mappings;        /* huge blocks, a ring */
    size_t mapping_bytes;
    size_t purged;                        /* total bytes purged */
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

/* Allocates enough spare headers for any one call, if there is memory. It may release the lock
 * meanwhile. */
void rr_arena_reserve_headers(void);

/* Takes the lock, and makes sure of spare headers. */
RR_INLINE void rr_arena_lock(void)
{
    rr_malloc_lock(&rr_arena.lock);
    rr_arena_reserve_headers();
}

/* A spare header, or NULL. */
rr_run_t *rr_header_alloc(void);
void rr_header_free(rr_run_t *run);

/* Inserts a run in the address-ordered list just below `higher`, or at the top if that is NULL. */
void rr_arena_link(rr_run_t *run, rr_run_t *higher);

/* Removes a run from that list, and frees its header. */
void rr_arena_unlink(rr_run_t *run);

/* Splits a run that is in no free list at `size` bytes, and returns the upper part. NULL, with no
 * change, if there is no spare header. */
rr_run_t *rr_arena_split(rr_run_t *run, size_t size);

/* Frees a linked run as `state`, merges it with neighbours in that state, and returns the
 * result. */
rr_run_t *rr_arena_free(rr_run_t *run, rr_run_state_t state);

/* The free list for a run of `pages` pages. */
size_t rr_free_list_of(size_t pages);
void rr_free_insert(rr_run_t *run);
void rr_free_remove(rr_run_t *run);

/* Removes the first `size` bytes of a free run. If that is all of it, unlinks the run. */
void rr_free_consume(rr_run_t *run, size_t size);

/* Splits `size` bytes at `start` out of a free run, and returns them as a busy run. The result is
 * larger if there are no spare headers for the remainders. */
rr_run_t *rr_free_extract(rr_run_t *run, const char *start, size_t size);

/* A good fit among the free runs of `state`, of at least `size` bytes; or NULL. */
rr_run_t *rr_free_find(rr_run_state_t state, size_t size);

/* A hint, which needs no lock: whether there is a dirty run of about `size` bytes or more. */
bool rr_free_may_have_dirty(size_t size);

#endif
