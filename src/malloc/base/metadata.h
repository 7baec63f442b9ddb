/* Memory for the allocator's own bookkeeping. A call may map more, so the caller holds no lock that
 * an allocation needs. */
#ifndef RR_MALLOC_BASE_METADATA_H
#define RR_MALLOC_BASE_METADATA_H

#include "malloc/base/locks.h"

/* Zeroed memory on cache lines of its own, for good; or NULL. */
void *rr_meta_alloc(size_t size);

/* An array of `count` pointers, a power of two from 8 to 32,768, that can be given back; or NULL.
 */
void **rr_meta_alloc_array(size_t count);
void rr_meta_free_array(void **array, size_t count);

/* Maps now what `size` more bytes would need. */
void rr_meta_reserve(size_t size);

/* The caller holds the lock. */
size_t rr_meta_mapped(void);

size_t rr_meta_resident(void);

void rr_meta_locks(rr_lock_fn *action);

#endif
