/* What the parts of the scrub share. All need the lock, and take constant time.
 *
 * A pass is one round of the cursor through the heap, or three if the sums are in doubt:
 *
 *   PATROL    repairs flips, and rebuilds each ruined word from its neighbours. A ruined header
 *             leaves a gap up to the next one. What its far end does not explain is UNIDENTIFIED.
 *   RECOUNT   adds up the blocks in use, each unidentified one as one, and compares with the sums.
 *   VERDICT   if they agreed, each such block is indeed one block in use, and gets its header
 *             back. If not, some hold several, which nobody can tell apart, and all are retired.
 *
 * Other calls go on between the steps. */
#ifndef RR_HEAP_SCRUB_H
#define RR_HEAP_SCRUB_H

#include "heap/internal.h"

/* The word RR_HEAP_PHASE. Its flags outlast a pass that is abandoned. */
enum {
    RR_PHASE_REPAIR = 0,
    RR_PHASE_RECOUNT = 1,
    RR_PHASE_RESOLVE = 2,
    RR_PHASE_MASK = 3,
    RR_PHASE_NEEDS_RECOUNT = 4,  /* a recount is due */
    RR_PHASE_COUNT_RETIRED = 8,  /* and must add up the retired bytes afresh, in their own word */
    RR_PHASE_NEEDS_RESOLVE = 16, /* a verdict is due */
    RR_PHASE_MISMATCH = 32,      /* the sums disagreed */
    RR_PHASE_LIMIT = 64
};

/* Added to the cursor while RR_HEAP_POSITION is the next place to look for a block. */
enum {
    RR_CURSOR_SEARCHING = 1
};

/* One step. */
typedef struct {
    rr_view_t view;
    const rr_heap_object_finder_t *finder;
    rr_heap_scrub_result_t *step;
    int error;
} rr_heap_scrub_t;

RR_INLINE void rr_scrub_restore(rr_heap_scrub_t *scrub, uint64_t offset, uint64_t payload)
{
    if (rr_heap_decode(scrub->view.heap, offset) != payload &&
        rr_heap_restore(scrub->view.heap, offset, payload) != 0)
        scrub->error = EBADMSG;
}

RR_INLINE uint64_t rr_scrub_object_at(const rr_heap_scrub_t *scrub, uint64_t block)
{
    return scrub->finder != NULL && scrub->finder->object_at != NULL &&
                   block + RR_HEAP_DESCRIPTOR < scrub->view.end
               ? scrub->finder->object_at(scrub->view.heap, block)
               : 0;
}

/* Repairs the footer of a free block that is about to be of use again. */
void rr_scrub_footer(rr_heap_scrub_t *scrub, uint64_t block, uint64_t size);

/* Adds flags to RR_HEAP_PHASE. */
void rr_phase_add_flags(rrmm_heap_t *heap, uint64_t flags);

/* The steps of a patrol. Each moves the cursor, but for the first and at a safe block. */
void rr_scrub_pending(rr_heap_scrub_t *scrub);
void rr_scrub_control(rr_heap_scrub_t *scrub, uint64_t from);
void rr_scrub_block(rr_heap_scrub_t *scrub, uint64_t block, uint64_t header);
void rr_scrub_lost_header(rr_heap_scrub_t *scrub, uint64_t block);

/* The other rounds: how each starts, its step, and the end of a recount. */
void rr_recount_start(rrmm_heap_t *heap, uint64_t phase);
void rr_recount_block(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t block, uint64_t header);
bool rr_recount_finish(rr_heap_scrub_t *scrub);
void rr_resolve_block(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t block, uint64_t header);

/* These only peek, and may be given any offset. */

/* The header of what is known to be a block, or 0 if it is ruined. */
uint64_t rr_valid_header(rr_view_t view, uint64_t block);

/* Whether `link`, a head or a free block, and a free block name each other. */
bool rr_is_linked(rr_view_t view, uint64_t link, uint64_t block);

/* Whether a block starts at an offset that may as well lie in a caller's data. */
bool rr_block_starts_at(rr_view_t view, uint64_t offset);

/* The free block that ends at `next`, told without its header; or 0. */
uint64_t rr_free_before(rr_view_t view, uint64_t next);

/* RR_BLOCK_AFTER_FREE if a sound free block ends at this one, and else 0. */
uint64_t rr_after_free_flag(rr_view_t view, uint64_t block);

#endif
