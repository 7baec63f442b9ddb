/* Declarations that the scrub's files share. All functions need the lock, and take constant time.
 *
 * Each phase moves the cursor through the heap once. A pass is the first phase, followed by the
 * other two if the totals may be wrong:
 *
 *   REPAIR    corrects flips, and rebuilds each corrupt word from its neighbours. After a corrupt
 *             header, what cannot be identified up to the next header is marked UNIDENTIFIED.
 *   RECOUNT   adds up the blocks in use, an unidentified one as one, and compares the totals.
 *   RESOLVE   if they matched, each unidentified block is one block in use, and gets its header
 *             back. If not, some hold several blocks with unknown bounds, and all are retired.
 *
 * Other calls may run between the steps. */
#ifndef RR_HEAP_SCRUB_H
#define RR_HEAP_SCRUB_H

#include "heap/internal.h"

/* The word RR_HEAP_PHASE. Its flags are kept when a pass is abandoned. */
enum {
    RR_PHASE_REPAIR = 0,
    RR_PHASE_RECOUNT = 1,
    RR_PHASE_RESOLVE = 2,
    RR_PHASE_MASK = 3,
    RR_PHASE_NEEDS_RECOUNT = 4,  /* a recount is due */
    RR_PHASE_COUNT_RETIRED = 8,  /* and must recompute RR_HEAP_RETIRED, in place */
    RR_PHASE_NEEDS_RESOLVE = 16, /* the resolve phase is due */
    RR_PHASE_MISMATCH = 32,      /* the totals did not match */
    RR_PHASE_LIMIT = 64
};

/* Added to the cursor while RR_HEAP_POSITION is the next offset to search for a block. */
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

/* Repairs the footer of a free block that is about to be used again. */
void rr_scrub_footer(rr_heap_scrub_t *scrub, uint64_t block, uint64_t size);

/* Adds flags to RR_HEAP_PHASE. */
void rr_phase_add_flags(rrmm_heap_t *heap, uint64_t flags);

/* The steps of the repair phase. Each moves the cursor, except the first, and except at a safe
 * block. */
void rr_scrub_pending(rr_heap_scrub_t *scrub);
void rr_scrub_control(rr_heap_scrub_t *scrub, uint64_t from);
void rr_scrub_block(rr_heap_scrub_t *scrub, uint64_t block, uint64_t header);
void rr_scrub_lost_header(rr_heap_scrub_t *scrub, uint64_t block);

/* The recount and resolve phases. */
void rr_recount_start(rrmm_heap_t *heap, uint64_t phase);
void rr_recount_block(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t block, uint64_t header);
bool rr_recount_finish(rr_heap_scrub_t *scrub);
void rr_resolve_block(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t block, uint64_t header);

/* These only peek, and may be given any offset. */

/* The header of what is known to be a block, or 0 if it is corrupt. */
uint64_t rr_valid_header(rr_view_t view, uint64_t block);

/* Whether `link`, a head or a free block, and the free block `block` point to each other. */
bool rr_is_linked(rr_view_t view, uint64_t link, uint64_t block);

/* Whether a block starts at an offset that might instead lie in a caller's data. */
bool rr_block_starts_at(rr_view_t view, uint64_t offset);

/* Whether the footer before `next` has RR_FOOTER_DAMAGED. */
bool rr_follows_damaged_footer(const rrmm_heap_t *heap, uint64_t next);

/* The free block that ends at `next`, found without its header; or 0. */
uint64_t rr_free_before(rr_view_t view, uint64_t next);

/* RR_BLOCK_AFTER_FREE if a valid free block ends at this one, and else 0. */
uint64_t rr_after_free_flag(rr_view_t view, uint64_t block);

#endif
