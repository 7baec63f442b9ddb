/* What happens when a thread's bin is empty or full. Only the owner's thread may call these. */
#ifndef RR_MALLOC_THREAD_BINS_H
#define RR_MALLOC_THREAD_BINS_H

#include "malloc/thread/owner.h"

/* Notes that a bin was empty, and tells whether it keeps blocks from now on. */
bool rr_cache_miss(rr_owner_t *owner, size_t size_class);

/* Before the arena is asked for `size` bytes: may empty the bins, if that would take new pages. */
void rr_cache_flush_before_growth(rr_owner_t *owner, size_t size);

/* A small block for an empty bin, or NULL. The bin gets a batch more, unless the caller passes
 * `zero` to learn whether the block is still untouched. */
void *rr_cache_refill(rr_owner_t *owner, size_t size_class, bool *zero);

/* Frees a block of exactly its class's size, tagged as this owner's, through its bin. */
void rr_cache_free(rr_owner_t *owner, size_t size_class, void *block);

/* Notes that a run just short of a class's size was freed past the bin. */
void rr_cache_note_bypass(rr_owner_t *owner, size_t size_class);

/* Frees a small block of another owner through the outbox. */
void rr_cache_free_remote(rr_owner_t *owner, size_t size_class, void *block);

/* Empties every bin and the outbox, and lowers the limits to what needs nothing of the pool. */
void rr_cache_flush(rr_owner_t *owner);

/* Drops the cached blocks of a thread that a fork left behind, perhaps in the middle of a call. */
void rr_cache_discard(rr_owner_t *owner);

#endif
