/* Allocates the allocator's own metadata. A call may map memory, so the caller should hold no lock
 * that an allocation needs. */
#ifndef RR_MALLOC_BASE_METADATA_H
#define RR_MALLOC_BASE_METADATA_H

#include "malloc/base/locks.h"

/* Zeroed memory that shares no cache line and is never freed; or NULL. */
void *rr_meta_alloc(size_t size);

/* An array of `count` pointers, a power of two from 8 to 32,768, that can be freed; or NULL. */
void **rr_meta_alloc_array(size_t count);
void rr_meta_free_array(void **array, size_t count);

/* Maps memory in advance, so that `size` more bytes need no system call. */
void rr_meta_reserve(size_t size);

/* The caller holds the metadata lock. */
size_t rr_meta_mapped(void);

size_t rr_meta_resident(void);

void rr_meta_locks(rr_lock_fn *action);

#endif
