/* The internal interface of a heap in memory, for safe objects and real-time malloc. Offsets count
 * from the rrmm_heap_t pointer, and a block is identified by the offset of its payload. Calls that
 * return an int return 0 or an errno value, and report any damage that they find. */
#ifndef RR_HEAP_HEAP_H
#define RR_HEAP_HEAP_H

#include "heap/layout.h"
#include "os/lock.h"

#include <rrmm/heap.h>

/* Guarded words, anywhere in the buffer. These need no lock. Their order is relaxed: each word
 * stands alone, and a lock orders those that belong together. A word that a block's owner stores
 * where a header could be, at an odd multiple of 8, must hold an even number or one of over 32
 * bits. Otherwise the search for a lost header could mistake it for the header of a plain block. */

/* A heap that 1.1 left may hold seals' words, live or stale, that were encoded for an offset this
 * much further on. Half of them are one flip from a valid word. */
#define RR_HEAP_OLD_SEAL_SKEW UINT64_C(1)

RR_INLINE _Atomic uint64_t *rr_heap_word(const rrmm_heap_t *heap, uint64_t offset)
{
    return rr_guard_word(heap, offset);
}

/* The payload; or RR_GUARD_LIMIT or more, if even one bit is wrong. */
RR_INLINE uint64_t rr_heap_decode(const rrmm_heap_t *heap, uint64_t offset)
{
    return rr_guard_load(heap, offset);
}

/* The same, but corrects one flip in the result. It stores and reports nothing, so it suits a word
 * that may not be bookkeeping at all. */
uint64_t rr_heap_peek(const rrmm_heap_t *heap, uint64_t offset);

/* The slow path of rr_heap_load. */
RR_COLD uint64_t rr_heap_repair(rrmm_heap_t *heap, uint64_t offset, uint64_t limit);

/* The payload of a word that should be below `limit`, which is at most RR_GUARD_LIMIT. A flip is
 * repaired by compare-and-swap. A result of `limit` or more is damage beyond repair. Either is
 * counted and reported. */
RR_INLINE uint64_t rr_heap_load(rrmm_heap_t *heap, uint64_t offset, uint64_t limit)
{
    const uint64_t payload = rr_heap_decode(heap, offset);
    return RR_LIKELY(payload < limit) ? payload : rr_heap_repair(heap, offset, limit);
}

RR_INLINE void rr_heap_store(rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    rr_guard_store(heap, offset, payload);
}

/* Counts a fault and calls the handler, which may call only rrmm_heap_stats. Needs no lock. */
void rr_heap_report(rrmm_heap_t *heap, const void *address, rrmm_fault_kind_t kind,
                    rrmm_fault_outcome_t outcome);

/* Reports a word of bookkeeping as beyond repair. */
RR_COLD void rr_heap_report_lost(rrmm_heap_t *heap, uint64_t offset);

/* Reports what a call on a lock inside the buffer found, unless that is RR_LOCK_INTACT. */
void rr_heap_report_lock(rrmm_heap_t *heap, const rr_lock_t *lock, rr_lock_health_t health);

/* Adds one to a counter such as RR_HEAP_FAILED. Needs no lock. */
void rr_heap_count(rrmm_heap_t *heap, uint64_t counter);

RR_INLINE rr_lock_t *rr_heap_lock_of(rrmm_heap_t *heap)
{
    return (rr_lock_t *)(void *)rr_heap_word(heap, RR_HEAP_LOCK);
}

/* The heap's lock; under RRMM_HEAP_SINGLE_THREAD these do nothing. */

/* 0; or EBADMSG, without the lock, if the control block is corrupt. */
int rr_heap_lock(rrmm_heap_t *heap);
void rr_heap_unlock(rrmm_heap_t *heap);

/* Unlocks between the steps of a long job: a thread that waits now goes first. */
void rr_heap_hand_over(rrmm_heap_t *heap);

bool rr_heap_is_single_thread(rrmm_heap_t *heap);

/* Blocks. These calls need the lock, and take constant time. */

typedef struct {
    uint64_t offset; /* of the payload; the next block is at offset + size + RR_HEAP_WORD */
    uint64_t size;   /* of the payload */
    rr_block_kind_t kind;
    bool faulty;
    bool lost; /* retired or unidentified, because the headers inside it are lost */
} rr_block_t;

typedef struct {
    uint64_t size;
    uint64_t alignment; /* 0 or a power of two: of the payload's address plus `skew` */
    uint64_t skew;      /* a multiple of 16 */
    rr_block_kind_t kind;
    bool transient;
} rr_request_t;

/* 0, EBADMSG, or ENOMEM, which it counts. */
int rr_heap_alloc_held(rrmm_heap_t *heap, const rr_request_t *request, uint64_t *block);

/* Frees a live block of this kind, or retires it if it is marked faulty. Errors as for
 * rrmm_heap_free. */
int rr_heap_free_held(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind);

/* Resizes in place. The same errors; or ENOMEM, not counted, if the block would have to move. A
 * faulty block neither grows nor shrinks. */
int rr_heap_resize_held(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind, uint64_t size);

/* Marks a live block, so that it is retired when it is freed. */
int rr_heap_mark_faulty_held(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind);

/* Describes the block at any offset, storing and reporting nothing: 0, ESTALE for a header that was
 * merged away, EINVAL outside the blocks (the sentinel too), or EBADMSG where there is no header. A
 * caller that owns the block needs no lock. */
int rr_heap_describe(const rrmm_heap_t *heap, uint64_t offset, rr_block_t *block);

/* Finds out why an offset has no header, by a walk of at most RR_HEAP_TRACE_BLOCKS blocks: 0 if a
 * block does start there, EINVAL if it is inside one that is not lost, or else EBADMSG. */
int rr_heap_trace_held(const rrmm_heap_t *heap, uint64_t offset);

enum {
    RR_HEAP_TRACE_BLOCKS = 256
};

/* Scrubbing. These need the lock, and take constant time. */

typedef struct {
    rr_block_t block; /* a safe block for the caller to scrub, or else an offset of 0 */
    uint64_t covered; /* the bytes of the buffer that the step covered, except a safe payload */
    bool wrapped;     /* the pass is over, and the cursor is back at its start */
} rr_heap_scrub_result_t;

/* How the layer above recognises its own blocks when their headers are lost. Both take constant
 * time, only read, accept arbitrary bytes, and never match a freed object. Either may be NULL. */
typedef struct {
    /* The bytes of payload that the object at `block` needs, or 0 if there is none. */
    uint64_t (*object_at)(const rrmm_heap_t *heap, uint64_t block);
    /* The object whose block ends where the block `next` starts, or 0. */
    uint64_t (*object_before)(const rrmm_heap_t *heap, uint64_t next);
} rr_heap_object_finder_t;

/* Repairs or rebuilds the bookkeeping under the cursor, and moves on; but at a safe block the
 * cursor stays until rr_heap_scrub_advance. It returns EBADMSG where it retires memory or cannot
 * rebuild, and fills `step` and makes progress even then. At a safe block the word RR_HEAP_POSITION
 * belongs to the caller; it becomes 0 whenever the cursor moves. `finder` may be NULL. */
int rr_heap_scrub(rrmm_heap_t *heap, const rr_heap_object_finder_t *finder,
                  rr_heap_scrub_result_t *step);

/* Moves the cursor past the safe block of the last step, without releasing the lock in between. */
void rr_heap_scrub_advance(rrmm_heap_t *heap, const rr_block_t *block);

/* Puts the cursor at the start of a pass. */
void rr_heap_scrub_rewind(rrmm_heap_t *heap);

/* rrmm_heap_attach, except for the contents of safe blocks. It takes no lock. */
int rr_heap_attach(rrmm_heap_t **heap, void *buffer, size_t size, unsigned flags,
                   const rr_heap_object_finder_t *finder);

#endif
