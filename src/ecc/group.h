/*
 * The error-correcting code of seals: check data over one group of plain bytes. These are pure
 * functions, with no lock, allocation or system call; a repair takes about 2 KiB of stack.
 *
 * The bytes are cut into sectors of 512, which are interleaved across up to nine stripes. A sector
 * has a CRC32C, which detects damage and locates one or two flips. A stripe has a parity sector,
 * which rebuilds one corrupt sector, and a 64-bit digest, which must confirm every repair.
 *
 *     data     | 0 | 1 | 2 | 0 | 1 | 2 | 0 | 1 |          the stripe of each sector, of three
 *     check    | digests, CRCs | parity 0 | 1 | 2 | digests, CRCs, inverted |
 *
 * So it repairs anything within as many adjacent sectors as there are stripes, in the data or in
 * the check data, and at the same time one flip in each of the other sectors. Nothing depends on an
 * address: both parts may move, and have any alignment.
 */
#ifndef RR_ECC_GROUP_H
#define RR_ECC_GROUP_H

#include "os/compiler.h"

enum {
    RR_SECTOR = 512,
    RR_GROUP_PAGE = 4096,
    RR_GROUP_ROWS = 16,  /* the most sectors of data in a stripe */
    RR_GROUP_STRIPES = 9 /* the most stripes: as many sectors as 4 KiB can touch */
};

struct rr_group {
    const uint8_t *data;
    size_t size;      /* from 1 to stripes * RR_GROUP_ROWS * RR_SECTOR */
    unsigned stripes; /* from 1 to RR_GROUP_STRIPES */
    uint8_t *check;   /* rr_group_check_size bytes */
};

/* From best to worst. */
enum rr_group_result {
    RR_GROUP_INTACT,
    RR_GROUP_REPAIRED,
    RR_GROUP_STUCK, /* the right bytes are known, but did not read back correctly */
    RR_GROUP_LOST   /* beyond repair, and left as it was found */
};

/* Callbacks that write and report repairs. The pointer, or either function, may be NULL. */
struct rr_repairer {
    /* Writes to the data, within one sector, in place of a plain store. It may fail silently. */
    void (*put)(void *context, const uint8_t *address, const uint8_t *bytes, size_t size);
    /* Reports one damaged sector or word, in the data or the check data. */
    void (*report)(void *context, const void *address, enum rr_group_result result);
    void *context;
};

/* A multiple of 8. With a stripe to each 8 KiB it is 8.1% of `size`: 5,312 bytes for 64 KiB. */
size_t rr_group_check_size(size_t size, unsigned stripes);

/* Writes the check data: all of it, or that of one stripe that has a sector. */
void rr_group_encode(const struct rr_group *group);
void rr_group_encode_stripe(const struct rr_group *group, unsigned stripe);

/* Checks data and check data, and repairs what it can. Returns the worst result. */
enum rr_group_result rr_group_check(const struct rr_group *group,
                                    const struct rr_repairer *repairer);

/* rr_group_check in steps. Sectors are numbered through the data, and then through the parity. */
size_t rr_group_sectors(const struct rr_group *group);

/* Reads the sectors from `first` up to `end`, and returns a bit for each stripe that needs
 * repair. */
unsigned rr_group_scan(const struct rr_group *group, size_t first, size_t end);

enum rr_group_result rr_group_repair(const struct rr_group *group, unsigned stripe,
                                     const struct rr_repairer *repairer);

#endif
