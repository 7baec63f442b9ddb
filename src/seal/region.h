/*
 * Cuts a region of any size into groups, whose check data lie end to end.
 *
 *     data    |     64 KiB     |     64 KiB     | rest |
 *     check   | 5,848 | 5,848 | ... |
 *
 * Nine stripes let a group lose 4 KiB at any alignment. A very short last group overlaps the one
 * before it, so that its parity is long enough to keep its two tables 4 KiB apart.
 */
#ifndef RR_SEAL_REGION_H
#define RR_SEAL_REGION_H

#include "ecc/group.h"

enum {
    RR_SEAL_REGION_GROUP = 64 << 10
};

struct rr_seal_region {
    uintptr_t start;
    size_t size;
    uint8_t *check; /* rr_seal_region_check_size bytes */
};

RR_INLINE size_t rr_seal_region_groups(size_t size)
{
    return size / RR_SEAL_REGION_GROUP + (size % RR_SEAL_REGION_GROUP != 0);
}

/* A multiple of 8. */
size_t rr_seal_region_check_size(size_t size);

struct rr_group rr_seal_region_group(const struct rr_seal_region *region, size_t number);

#endif
