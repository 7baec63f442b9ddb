/* Hands out runs of the arena and takes them back. Each call takes the lock of the pages, and may
 * make system calls without it, so the caller holds no other. Sizes and alignments are multiples of
 * the system's page. The caller keeps the page map's entries. */
#ifndef RR_MALLOC_ARENA_PAGES_H
#define RR_MALLOC_ARENA_PAGES_H

#include "malloc/arena/residency.h"

/* A block, or NULL. All but its first `*dirty` bytes are zero. */
rr_run_t *rr_pages_alloc(size_t size, size_t alignment, size_t *dirty);

/* The same for a span, with its `clean_pages` set. It may be a smaller multiple of `unit`, if that
 * puts idle pages to use. A `dense` one may be faulted in ahead. */
rr_run_t *rr_pages_alloc_span(size_t size, size_t unit, bool dense, size_t *dirty);

void rr_pages_free(rr_run_t *run);

/* Gives a list of spans, linked through `next`, and notes `freed` more bytes of free blocks. */
void rr_pages_free_spans(rr_run_t *spans, size_t freed);

/* Resizes a block where it lies; false, with no change, if it cannot. */
bool rr_pages_resize(rr_run_t *run, size_t size);

/* Whether `size` bytes could be had without a page fault. */
bool rr_pages_have_dirty(size_t size);

/* Whether an address lies in a free run. Linear time. */
bool rr_pages_in_free_run(const void *address);

/* Purges the runs of a plan and frees them. Books `in_spans` more purged bytes too. */
void rr_pages_purge(const rr_purge_plan_t *plan, size_t in_spans);

/* Makes every free run of `state` dirty. The caller holds the lock. */
void rr_pages_make_dirty(rr_run_state_t state);

#endif
