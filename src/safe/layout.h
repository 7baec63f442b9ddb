/*
 * A safe object is one block of a heap: a descriptor, then the planes of its code.
 *
 *     0     8      16      24       32
 *     +-----+------+-------+--------+--------------+--------------+ - - - - - - -+ - - - - +
 *     | tag | lock | info  | parity | data         | check bytes  | third copy   | trailer |
 *     +-----+------+-------+--------+--------------+--------------+ - - - - - - -+ - - - - +
 *                                   |<-- stride -->|               `------ tmr only ------'
 *
 * `tag` is that of the handle, and 0 once the object is freed. `info` is the size times 4, plus the
 * code's ID. `parity` is the XOR of the two. All three are guarded words.
 *
 * Under secded, which corrects no more than a guarded word does, a sequence counter replaces the
 * parity. It is odd while part of a unit is being written.
 *
 * Under tmr the last word of the payload repeats tag and info, in case their page is lost. A small
 * object has no parity word, and its data starts at 24. A large one has whole pages for each copy,
 * and its trailer holds a full copy of `info` as well, 16 bytes before the last word.
 */
#ifndef RR_SAFE_LAYOUT_H
#define RR_SAFE_LAYOUT_H

#include "ecc/crc.h"
#include "heap/layout.h"

enum {
    RR_SAFE_TAG = 0,
    RR_SAFE_LOCK = 8,
    RR_SAFE_INFO = 16,
    RR_SAFE_PARITY = 24,
    RR_SAFE_SEQUENCE = RR_SAFE_PARITY,
    RR_SAFE_DESCRIPTOR_SIZE = RR_HEAP_DESCRIPTOR
};

/* The control block's spare words. */
enum {
    RR_SAFE_SERIAL = RR_HEAP_SPARE,                        /* of the newest object, or 0 */
    RR_SAFE_LOSSES = RR_HEAP_SPARE + 2 * RR_HEAP_WORD,     /* scrub steps that returned EBADMSG */
    RR_SAFE_ALLOCATING = RR_HEAP_SPARE + 3 * RR_HEAP_WORD, /* 1 while a block has no descriptor */
    RR_SAFE_DAMAGE = RR_HEAP_SPARE + 4 * RR_HEAP_WORD      /* a damaged block, or 0: see object.c */
};

/* A code's ID is its rrmm_ecc_t minus RRMM_ECC_CRC. */
enum {
    RR_SAFE_CRC,
    RR_SAFE_SECDED,
    RR_SAFE_DEC,
    RR_SAFE_TMR,
    RR_SAFE_CODE_BITS = 2,
    RR_SAFE_CODE_MASK = (1 << RR_SAFE_CODE_BITS) - 1
};

enum {
    RR_SAFE_ALIGNED = 1024,   /* from this size on, the data starts on a cache line */
    RR_SAFE_PAGE = 4096,      /* a tmr object this large has pages of this size to itself */
    RR_SAFE_PACKED_STRIDE = 3 /* of a tmr object of 1 or 2 bytes: a burst spans at most 3 */
};

/* Special info words, for objects whose data must not be accessed. */
#define RR_SAFE_INFO_UNOWNED (RR_GUARD_LIMIT - 1) /* being made or freed */
#define RR_SAFE_INFO_MOVING  (RR_GUARD_LIMIT - 2) /* being resized */
#define RR_SAFE_INFO_LOST    (RR_GUARD_LIMIT - 3) /* and reported as such */

/* Sizes are below this, so that no other info word equals a special one. */
#define RR_SAFE_SIZE_LIMIT ((RR_GUARD_LIMIT >> RR_SAFE_CODE_BITS) - 1)

/* Sequence counters start here, so that they never look like a header. */
#define RR_SAFE_FIRST_SEQUENCE (RR_GUARD_LIMIT / 2)

RR_INLINE bool rr_safe_is_sequence(uint64_t payload)
{
    return payload >= RR_SAFE_FIRST_SEQUENCE && payload < RR_GUARD_LIMIT;
}

RR_INLINE uint64_t rr_safe_info(unsigned code_id, uint64_t size)
{
    return size << RR_SAFE_CODE_BITS | code_id;
}

RR_INLINE unsigned rr_safe_info_code(uint64_t info)
{
    return info & RR_SAFE_CODE_MASK;
}

RR_INLINE uint64_t rr_safe_info_size(uint64_t info)
{
    return info >> RR_SAFE_CODE_BITS;
}

RR_INLINE bool rr_safe_info_has_data(uint64_t info)
{
    return rr_safe_info_size(info) < RR_SAFE_SIZE_LIMIT;
}

RR_INLINE uint64_t rr_safe_round(uint64_t size, uint64_t multiple)
{
    return (size + multiple - 1) & ~(multiple - 1);
}

/* The alignment of the address 32 bytes into the block. */
RR_INLINE size_t rr_safe_alignment(unsigned code_id, uint64_t size)
{
    if (code_id == RR_SAFE_TMR && size >= RR_SAFE_PAGE)
        return RR_SAFE_PAGE;
    return size >= RR_SAFE_ALIGNED ? RR_CACHE_LINE : 1;
}

/* Where the data starts. */
RR_INLINE uint64_t rr_safe_data_offset(unsigned code_id, uint64_t size)
{
    return code_id == RR_SAFE_TMR && size < RR_SAFE_ALIGNED ? RR_SAFE_PARITY
                                                            : RR_SAFE_DESCRIPTOR_SIZE;
}

/* Under tmr no word holds two copies of a byte, unless the object has only one word for them all.
 */
RR_INLINE uint64_t rr_safe_stride(unsigned code_id, uint64_t size)
{
    if (code_id == RR_SAFE_TMR && size - 1 < RR_HEAP_WORD)
        return size < RR_SAFE_PACKED_STRIDE ? RR_SAFE_PACKED_STRIDE : RR_HEAP_WORD;

    const size_t unit = code_id == RR_SAFE_CRC      ? RR_CRC_LINE
                        : code_id == RR_SAFE_SECDED ? RR_HEAP_WORD
                                                    : 1;
    return size < RR_SAFE_ALIGNED ? rr_safe_round(size, unit)
                                  : rr_safe_round(size, rr_safe_alignment(code_id, size));
}

/* Where the trailer of a tmr object starts: at the copy of its info word, if it has one. */
RR_INLINE uint64_t rr_safe_trailer(uint64_t size)
{
    const uint64_t stride = rr_safe_stride(RR_SAFE_TMR, size);
    const uint64_t third = size < RR_SAFE_ALIGNED ? size : stride;

    return rr_safe_round(rr_safe_data_offset(RR_SAFE_TMR, size) + 2 * stride + third,
                         RR_HEAP_GRANULE);
}

/* The bytes of the whole payload. */
RR_INLINE uint64_t rr_safe_footprint(unsigned code_id, uint64_t size)
{
    if (code_id == RR_SAFE_TMR)
        return rr_safe_trailer(size) + (size < RR_SAFE_PAGE ? 0 : RR_HEAP_GRANULE) + RR_HEAP_WORD;

    const uint64_t stride = rr_safe_stride(code_id, size);
    return rr_safe_data_offset(code_id, size) + stride +
           (code_id == RR_SAFE_DEC ? stride : stride / (RR_CRC_LINE / RR_CRC_CHECK));
}

#endif
