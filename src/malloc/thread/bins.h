/* The slow paths of a thread's cache. Only the owner's thread may call these. */
#ifndef RR_MALLOC_THREAD_BINS_H
#define RR_MALLOC_THREAD_BINS_H

#include "malloc/thread/owner.h"

/* Records a miss, which may raise the bin's limit. True if the limit is now above 0. */
bool rr_cache_miss(rr_owner_t *owner, size_t size_class);

/* Call it before allocating `size` bytes of the arena. If that would need new pages, it may flush
 * the bins. */
void rr_cache_flush_before_growth(rr_owner_t *owner, size_t size);

/* Allocates a small block after a miss, or returns NULL. Also refills the bin, unless the caller
 * passes `zero` to learn whether the block is known to be zero. */
void *rr_cache_refill(rr_owner_t *owner, size_t size_class, bool *zero);

/* Frees a block of exactly its class's size, tagged as this owner's, through its bin. */
void rr_cache_free(rr_owner_t *owner, size_t size_class, void *block);

/* Records that a run was freed without being cached, as it is smaller than its class's size. */
void rr_cache_note_bypass(rr_owner_t *owner, size_t size_class);

/* Frees a small block of another owner, through the buffer of remote frees. */
void rr_cache_free_remote(rr_owner_t *owner, size_t size_class, void *block);

/* Flushes every bin and the remote frees, and lowers the limits to use none of the global
 * budget. */
void rr_cache_flush(rr_owner_t *owner);

/* In the child of a fork: leaks the cached blocks of a thread that no longer exists, since its
 * cache may be in mid-update. */
void rr_cache_discard(rr_owner_t *owner);

#endif
