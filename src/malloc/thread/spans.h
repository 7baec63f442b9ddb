/* Allocates and frees small blocks of spans, in batches. Each call takes the locks that it
 * needs. */
#ifndef RR_MALLOC_THREAD_SPANS_H
#define RR_MALLOC_THREAD_SPANS_H

#include "malloc/arena/run.h"

/* Allocates 1 to `want` blocks from an owner's spans and returns their number; 0 if out of memory.
 * The block to use first is stored last. `*zero`, unless NULL, says whether that one is known to be
 * zero. */
size_t rr_spans_alloc(rr_owner_t *owner, size_t size_class, void **blocks, size_t want, bool *zero);

/* Frees one or more blocks of any classes and owners, and overwrites the array. Returns the total
 * size of the spans that became empty. */
size_t rr_spans_free(void **blocks, size_t count);

/* The free blocks of a span, which count as in use while their pages are purged without a lock. */
typedef struct {
    uint32_t pages; /* to purge, like `clean_pages`; the caller clears any that fail */
    uint32_t clean_pages;
    size_t count;
    uint64_t bits[RR_SPAN_MAX_BLOCKS / 64];
} rr_isolated_t;

/* Clears a span's events, and removes its free blocks until rr_spans_put_back. False, with none
 * removed, if an event was in `skip_events`, the span has no resident free page, or the run is no
 * longer a span. */
bool rr_spans_isolate(rr_run_t *span, unsigned skip_events, rr_isolated_t *isolated);
void rr_spans_put_back(rr_run_t *span, const rr_isolated_t *isolated);

#endif
