/* The heap over a medium that is reached through callbacks: a file behind a log, or the memory of
 * another process. These calls take no lock and keep no state. No content of the medium can make
 * one crash or hang, or access a word that is unaligned or outside it: invalid content causes
 * EBADMSG. */
#ifndef RR_HEAP_MEDIUM_H
#define RR_HEAP_MEDIUM_H

#include "heap/layout.h"

/* The callbacks load and store payloads; they must guard and repair the words, and count faults. A
 * load must see the stores made before it. After EBADMSG, throw away what the call stored. */
typedef struct {
    int (*load)(void *context, uint64_t offset, uint64_t *payload); /* nonzero if damaged */
    void (*store)(void *context, uint64_t offset, uint64_t payload);
    void *context;
    uint64_t size; /* of the medium; the heap may be smaller */
} rr_medium_t;

enum {
    /* The most stores that one alloc, free, extend, keep or finish makes. */
    RR_MEDIUM_MOST_STORES = 24,
    /* The bytes at each end of a new payload that were bookkeeping before the alloc. */
    RR_MEDIUM_LIVE_FRONT = 16,
    RR_MEDIUM_LIVE_BACK = 8
};

/* Makes an empty heap of the whole medium: 0, or EINVAL for its size. It stores every word of the
 * control block and five more, a few more than once, and loads only what it has stored. */
int rr_medium_format(const rr_medium_t *medium);

/* Grows the heap to the whole medium: 0, EINVAL or EBADMSG. */
int rr_medium_extend(const rr_medium_t *medium);

/* A plain block of `size` bytes: 0, ENOMEM or EBADMSG. `flags` is 0 or RRMM_ALLOC_TRANSIENT. */
int rr_medium_alloc(const rr_medium_t *medium, uint64_t size, unsigned flags, uint64_t *block);

/* Returns EBADMSG for anything but a live plain block. */
int rr_medium_free(const rr_medium_t *medium, uint64_t block);

/* Rebuilding: makes a valid heap of the whole medium, whatever it held, in which the blocks that
 * are kept are plain and all else is free. Call these three in order. They never store into the
 * first `size` bytes of a kept block, and load only the peak and what they have stored, so an
 * interrupted rebuild can be repeated. Old headers inside the free space are left there. */
typedef struct {
    uint64_t size;          /* of the heap */
    uint64_t block, header; /* the last one kept, whose header is stored once its size is final */
    uint64_t used, retired, block_count;
} rr_rebuild_t;

/* 0, or EINVAL for the medium's size. It stores every word of the control block. */
int rr_medium_rebuild_begin(const rr_medium_t *medium, rr_rebuild_t *rebuild);

/* Keeps a block with room for `size` bytes: 0, EBADMSG, or EINVAL, with nothing stored, unless it
 * lies in the heap and after the last one. */
int rr_medium_rebuild_keep(const rr_medium_t *medium, rr_rebuild_t *rebuild, uint64_t block,
                           uint64_t size);
int rr_medium_rebuild_finish(const rr_medium_t *medium, rr_rebuild_t *rebuild);

/* Reads the header at any offset, without the control block: 0, ESTALE for one that was merged
 * away, EINVAL outside the blocks, or EBADMSG. The next block is at block + size + RR_HEAP_WORD. */
int rr_medium_header(const rr_medium_t *medium, uint64_t block, rr_block_kind_t *kind,
                     uint64_t *size);

typedef struct {
    uint64_t size, capacity, used, peak_used;
} rr_medium_usage_t;

int rr_medium_usage(const rr_medium_t *medium, rr_medium_usage_t *usage);

/* Loads every word of bookkeeping, so that the callback can scrub it, and checks every invariant:
 * 0 or EBADMSG. Stores nothing. */
int rr_medium_check(const rr_medium_t *medium);

typedef enum {
    RR_RANGE_BOOKKEEPING,
    RR_RANGE_PLAIN = RR_BLOCK_PLAIN, /* each of these three is one whole payload */
    RR_RANGE_SAFE = RR_BLOCK_SAFE,
    RR_RANGE_RETIRED = RR_BLOCK_RETIRED,
    RR_RANGE_LOCK
} rr_range_kind_t;

/* Returns 0 to continue, or a value that ends the walk. */
typedef int rr_range_fn(void *context, uint64_t offset, uint64_t length, rr_range_kind_t kind);

/* Visits everything except the unused bytes of free blocks, in address order: 0, EBADMSG where the
 * chain of blocks breaks, or the nonzero result of `visit`. It loads only the end and the headers,
 * and those form a chain between any two instructions of a heap's calls. */
int rr_medium_walk(const rr_medium_t *medium, rr_range_fn *visit, void *context);

/* Whether a 16-byte aligned word may be the first of a heap, with a flipped bit or none. */
RR_INLINE bool rr_heap_is_signature(uint64_t word)
{
    const uint64_t error = word ^ rr_guard_encode(RR_HEAP_MAGIC, RR_HEAP_SIGNATURE);
    return (error & (error - 1)) == 0;
}

enum {
    RR_HEAP_PROBE_WORDS = 4
};

/* The size of the heap in memory that starts with these words, or 0 if none does. The signature is
 * the last word that a new heap stores, and the first that destroying it erases. */
uint64_t rr_heap_probe(const uint64_t words[RR_HEAP_PROBE_WORDS]);

#endif
