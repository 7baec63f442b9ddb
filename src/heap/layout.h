/* The layout of a heap. It is also part of the store's file format, so it is the same on every
 * machine and in every configuration. Offsets count from the heap's first byte, which is 16-byte
 * aligned. Every word named here is a guarded word, except the lock of a heap in memory.
 *
 *   0               RR_HEAP_FIRST - 8                                  end - 8     end
 *   | control block | header | payload ... | header | payload ... |     | sentinel |
 *
 * A block is identified by the offset of its payload, a multiple of 16. Its size runs from its
 * header to the next one, and is a multiple of 16 and at least 32. A header holds size | flags. The
 * sentinel is the header of a retired block of size 0. Merging zeroes the headers that it removes.
 *
 *   a free block:   | header | next | back |  ...  | footer |
 *
 * `next` is the next block on the same free list, or 0. `back` is the offset of the word that
 * points to this block: a list head or another block's `next`. `footer` is the size. No two free
 * blocks are adjacent. A block that was retired for a stuck bit starts with its size, and one that
 * was retired for lost headers is never written to.
 *
 * There is a list for each size class, eight classes to a power of two: see rr_heap_class. The
 * bitmaps have two levels. Bit c % 32 of map c / 32 is set if list c is not empty, and bit m of the
 * summary if map m is not 0. */
#ifndef RR_HEAP_LAYOUT_H
#define RR_HEAP_LAYOUT_H

#include "ecc/guard.h"

enum {
    RR_HEAP_WORD = 8,
    RR_HEAP_GRANULE = 16,
    RR_HEAP_MIN_BLOCK = 32,
    RR_HEAP_CLASSES = 272, /* enough for any size below RR_GUARD_LIMIT */
    RR_HEAP_MAP_BITS = 32,
    RR_HEAP_MAPS = (RR_HEAP_CLASSES + RR_HEAP_MAP_BITS - 1) / RR_HEAP_MAP_BITS,
    RR_HEAP_DESCRIPTOR = 32, /* bytes of bookkeeping at the start of a safe block */
    RR_HEAP_SPARES = 5
};

/* The offsets of the control block's words. Those marked * stay 0 in a file. */
enum {
    /* Read without the lock and seldom written, so kept apart from the busy ones. */
    RR_HEAP_SIGNATURE = 0, /* RR_HEAP_MAGIC */
    RR_HEAP_FLAGS = 8,     /* * RRMM_HEAP_ flags, and RR_HEAP_MAPPED */
    RR_HEAP_END = 16,      /* the offset just past the sentinel */
    RR_HEAP_SIZE = 24,     /* of the buffer: less than 32 bytes more than the end */
    RR_HEAP_HANDLER = 32,  /* * four words: the halves of the fault handler and of its data */

    RR_HEAP_HANDLER_VERSION = 64, /* * odd while the handler is being set */
    RR_HEAP_FAILED = 72,          /* * the counters of rrmm_heap_stats_t */
    RR_HEAP_CORRECTED = 80,       /* * */
    RR_HEAP_UNCORRECTABLE = 88,   /* * */
    RR_HEAP_STUCK = 96,           /* * */
    RR_HEAP_RETIRED = 104,        /* * */

    RR_HEAP_LOCK = 112,       /* * */
    RR_HEAP_USED = 120,       /* the sum of the sizes of plain and safe blocks */
    RR_HEAP_PEAK = 128,       /* the highest value of RR_HEAP_USED */
    RR_HEAP_CURSOR = 136,     /* * what scrubbing visits next: see scrub.c */
    RR_HEAP_POSITION = 144,   /* * how far it is into the safe block under the cursor */
    RR_HEAP_STUCK_WORD = 152, /* * a stuck word whose memory has yet to be retired, or 0 */
    RR_HEAP_SPARE = 160,      /* for the layer above; they start as 0 */
    RR_HEAP_PASSES = 168,     /* * the second spare word, taken for rrmm_heap_stats_t */
    RR_HEAP_BACKUP = RR_HEAP_SPARE + RR_HEAP_SPARES * RR_HEAP_WORD, /* * see internal.h */
    RR_HEAP_PHASE = 208,      /* * the scrub's phase: see scrub.h */
    RR_HEAP_SUM_BYTES = 216,  /* * a recount's totals for the blocks behind the cursor */
    RR_HEAP_SUM_BLOCKS = 224, /* * */
    RR_HEAP_SUMMARY = 232,
    RR_HEAP_MAP = RR_HEAP_SUMMARY + RR_HEAP_WORD,
    RR_HEAP_HEAD = RR_HEAP_MAP + RR_HEAP_MAPS * RR_HEAP_WORD,
    /* No block is small enough for the first two lists. */
    RR_HEAP_PENDING = RR_HEAP_HEAD, /* * a list of free blocks that a scrub has yet to relink */
    RR_HEAP_BLOCK_COUNT = RR_HEAP_HEAD + RR_HEAP_WORD, /* * the sum of rr_block_weight */
    RR_HEAP_FIRST_CLASS = RR_HEAP_MIN_BLOCK / RR_HEAP_GRANULE,
    RR_HEAP_CONTROL_SIZE = RR_HEAP_HEAD + RR_HEAP_CLASSES * RR_HEAP_WORD,

    RR_HEAP_FIRST = RR_HEAP_CONTROL_SIZE + RR_HEAP_WORD /* the first block */
};

_Static_assert(RR_HEAP_FIRST % RR_HEAP_GRANULE == 0, "payloads must be aligned");

#define RR_HEAP_MAGIC UINT64_C(0x316D6D7272) /* "rrmm1" */

enum {
    RR_HEAP_MAPPED = 1 << 2, /* the buffer is the heap's own mapping */
    RR_HEAP_FLAGS_LIMIT = 1 << 4
};

/* The flags of a header: a kind, and two bits. */
typedef enum {
    RR_BLOCK_FREE = 0,
    RR_BLOCK_PLAIN = 1,
    RR_BLOCK_SAFE = 2,
    RR_BLOCK_RETIRED = 3 /* never used again: holds a stuck bit, or blocks whose headers are lost */
} rr_block_kind_t;

enum {
    RR_BLOCK_KIND = 3,
    RR_BLOCK_AFTER_FREE = 4, /* the block before is free, so a footer precedes this header */
    RR_BLOCK_FAULTY = 8,     /* in use, and to be retired when it is freed */
    RR_BLOCK_FLAGS = 15,
    /* The region after a corrupt header. It counts as one block in use until a recount confirms
     * that, or else it is retired. */
    RR_BLOCK_UNIDENTIFIED = RR_BLOCK_RETIRED | RR_BLOCK_FAULTY,
    /* In a footer: the block is free, but its header is corrupt and the next one no longer says so.
     * Only a scrub can put such a block back in use, and it clears this flag first. */
    RR_FOOTER_DAMAGED = 1
};

/* What a block in use adds to RR_HEAP_BLOCK_COUNT. A weight of 1 can only be a single plain block,
 * so a recount can tell that from a safe block or from several blocks. */
RR_INLINE int rr_block_weight(rr_block_kind_t kind)
{
    return kind == RR_BLOCK_SAFE ? 2 : 1;
}

/* Sizes below 256 have a class each. Above, the class is the size's four leading bits, plus 8 for
 * each doubling past 128. */
RR_INLINE size_t rr_heap_class(uint64_t size)
{
    enum {
        STEP_BITS = 3,
        LINEAR_BITS = 7
    };
    /* rr_log2, in the one form that compilers keep to a single instruction here. */
    const size_t log = (size_t)__builtin_clzll(size | 1U << LINEAR_BITS) ^ 63;
    return ((log - LINEAR_BITS) << STEP_BITS) + (size_t)(size >> (log - STEP_BITS));
}

#endif
