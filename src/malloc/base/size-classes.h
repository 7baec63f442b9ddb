/* Size classes: steps of 16 bytes up to 256, then eight classes per doubling, up to 1 MiB. An extra
 * class lies 1/16 above each of 1, 2, 4 and 8 KiB, since many buffers are such a size plus a
 * header.
 *
 *   class   0      1 .. 16     17 .. 67        68 .. 116
 *   size    none   16 .. 256   288 .. 15 KiB   16 KiB .. 1 MiB
 *                  '--- blocks of spans ---'   '- whole runs -'
 *
 * If a size is a multiple of a power of two, so is its class's size. So for alignments up to a
 * page, rounding the size up is enough. */
#ifndef RR_MALLOC_BASE_SIZE_CLASSES_H
#define RR_MALLOC_BASE_SIZE_CLASSES_H

#include "os/compiler.h"

enum {
    RR_MIN_ALIGN = 16, /* the alignment of every block */
    RR_FIRST_RUN_CLASS = 68,
    RR_CLASSES = 117,
    RR_SMALL_MAX = 15 << 10,
    RR_TABLE_MAX = 16 << 10,
    RR_CLASS_MAX = 1 << 20
};

extern RR_HIDDEN const uint8_t rr_class_table[RR_TABLE_MAX / RR_MIN_ALIGN + 1];
extern RR_HIDDEN const uint32_t rr_class_sizes[RR_CLASSES];

/* 2^32 / size, rounded up. Multiplying by it divides an offset of up to 128 KiB exactly. */
extern RR_HIDDEN const uint32_t rr_class_reciprocals[RR_FIRST_RUN_CLASS + 1];

/* The smallest class that holds `size`, which is at most RR_CLASS_MAX. */
RR_INLINE size_t rr_class_of(size_t size)
{
    if (RR_LIKELY(size <= RR_TABLE_MAX))
        return rr_class_table[(size + RR_MIN_ALIGN - 1) / RR_MIN_ALIGN];
    const unsigned doubling = rr_log2(size - 1);
    return RR_FIRST_RUN_CLASS + 1 + (doubling - 14) * 8 + (((size - 1) >> (doubling - 3)) & 7);
}

RR_INLINE bool rr_class_is_small(size_t size_class)
{
    return size_class - 1 < RR_FIRST_RUN_CLASS - 1;
}

#endif
