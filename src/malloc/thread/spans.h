/* Moves small blocks out of spans and back, in batches. Each call takes the locks that it needs. */
#ifndef RR_MALLOC_THREAD_SPANS_H
#define RR_MALLOC_THREAD_SPANS_H

#include "malloc/arena/run.h"

/* Takes 1 to `want` blocks from an owner's shelf and tells how many; 0 if there is no memory. The
 * one to use first comes last, and `*zero`, unless NULL, tells whether that is known to be zero. */
size_t rr_spans_alloc(rr_owner_t *owner, size_t size_class, void **blocks, size_t want, bool *zero);

/* Returns one or more blocks of any classes and owners, spoiling the array. Tells the bytes of the
 * spans that this left empty. */
size_t rr_spans_free(void **blocks, size_t count);

/* The free blocks of a span, which count as in use while their pages are purged without a lock. */
typedef struct {
    uint32_t pages; /* to purge, as bits of `clean_pages`; the caller clears those that stay */
    uint32_t clean_pages;
    size_t count;
    uint64_t bits[RR_SPAN_MAX_BLOCKS / 64];
} rr_isolated_t;

/* Forgets a span's events. False if one of them was in `skip_events`, or the span has no free page
 * that is resident, or is a span no longer. */
bool rr_spans_isolate(rr_run_t *span, unsigned skip_events, rr_isolated_t *isolated);
void rr_spans_put_back(rr_run_t *span, const rr_isolated_t *isolated);

#endif
