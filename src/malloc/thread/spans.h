/* Moves small blocks out of spans and back, in batches. Each call takes the locks that it needs. */
#ifndef RR_MALLOC_THREAD_SPANS_H
#define RR_MALLOC_THREAD_SPANS_H

#include "malloc/arena/run.h"

/* Takes 1 to `want` blocks from an owner's shelf and tells how many; 0 if there is no memory. The
 * one to use first comes last, and `*zero`, unless NULL, tells whether that is known to be zero. */
size_t rr_spans_take(rr_owner_t *owner, size_t size_class, void **blocks, size_t want, bool *zero);

/* Returns one or more blocks of any classes and owners, spoiling the array. Tells the bytes of the
 * spans that this left empty. */
size_t rr_spans_give(void **blocks, size_t count);

#endif
