/* Allocates and frees runs of the arena. Each call takes the arena lock, and may release it to make
 * system calls, so the caller holds no owner's lock. Sizes and alignments are multiples of the
 * system's page. The caller updates the page map. */
#ifndef RR_MALLOC_ARENA_PAGES_H
#define RR_MALLOC_ARENA_PAGES_H

#include "malloc/arena/residency.h"

/* A block, or NULL. All but its first `*dirty` bytes are zero. */
rr_run_t *rr_pages_alloc(size_t size, size_t alignment, size_t *dirty);

/* The same for a span, and sets its `clean_pages`. The span may be a smaller multiple of `unit` if
 * that reuses dirty pages. `dense` says that it is likely to fill, and so may be prefaulted. */
rr_run_t *rr_pages_alloc_span(size_t size, size_t unit, bool dense, size_t *dirty);

void rr_pages_free(rr_run_t *run);

/* Frees a list of spans, linked through `next`, and reports `freed` bytes of freed small blocks to
 * the residency policy. */
void rr_pages_free_spans(rr_run_t *spans, size_t freed);

/* Resizes a block in place; false, with no change, if it cannot. */
bool rr_pages_resize(rr_run_t *run, size_t size);

/* Whether `size` bytes could be allocated without a page fault. */
bool rr_pages_have_dirty(size_t size);

/* Whether an address lies in a free run. Linear time. */
bool rr_pages_in_free_run(const void *address);

/* Purges the runs of a plan and frees them. `in_spans` is the bytes that the caller has purged in
 * spans, which are counted too. The page map is purged only while the total is under `limit`. */
void rr_pages_purge(const rr_purge_plan_t *plan, size_t in_spans, size_t limit);

/* Makes every free run of `state` dirty. The caller holds the lock. */
void rr_pages_make_dirty(rr_run_state_t state);

#endif
