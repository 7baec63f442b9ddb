/* Hands out runs of the arena and takes them back. Each call takes the lock of the pages. Sizes and
 * alignments are multiples of the system's page. The caller keeps the page map's entries. */
#ifndef RR_MALLOC_ARENA_PAGES_H
#define RR_MALLOC_ARENA_PAGES_H

#include "malloc/arena/prefault.h"

/* A span or block, or NULL. All but its first `*dirty` bytes are zero. */
rr_run_t *rr_pages_take(rr_run_state_t state, size_t size, size_t alignment, rr_use_t use,
                        size_t *dirty);

void rr_pages_give(rr_run_t *run);

/* Resizes a block where it lies; false, with no change, if it cannot. */
bool rr_pages_resize(rr_run_t *run, size_t size);

/* Whether `size` bytes could be had without a page fault. */
bool rr_pages_have_idle(size_t size);

/* Whether an address lies in a free run. Linear time. */
bool rr_pages_are_free(const void *address);

/* Purges all idle memory. */
void rr_pages_purge(void);

size_t rr_pages_in_spans(void);

/* Books `purged` more bytes inside spans, whose free blocks come to `slack` bytes. */
void rr_pages_note_hollowed(size_t purged, size_t slack);

/* The bytes ever purged, modulo SIZE_MAX + 1. */
size_t rr_pages_purged_so_far(void);

/* After the system has refused `size` bytes: gives the addresses of free runs back, unless the
 * request is beyond that help. */
void rr_pages_unmap_free(size_t size);

#endif
