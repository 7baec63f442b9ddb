/* The layout of a group's check data, and a sector's checksums, for encoding and repair. */
#ifndef RR_ECC_SECTOR_H
#define RR_ECC_SECTOR_H

#include "ecc/bytes.h"
#include "ecc/group.h"

enum {
    RR_PAGE_SECTORS = RR_GROUP_PAGE / RR_SECTOR,
    RR_TABLES = 2
};

/* A private copy of a sector, padded with zeros. Whatever goes into check data is computed from
 * such a copy, so that a flip in the meantime cannot become part of the data. */
struct rr_sector {
    _Alignas(uint64_t) uint8_t bytes[RR_SECTOR];
};

struct rr_group_layout {
    const uint8_t *data;
    uint8_t *parity;
    uint8_t *tables[RR_TABLES];
    size_t size;
    size_t sectors;   /* of data; the parity of stripe s is sector `sectors + s` */
    unsigned stripes; /* that have a sector */
};

struct rr_group_layout rr_group_layout_of(const struct rr_group *group);

RR_INLINE const uint8_t *rr_sector_address(const struct rr_group_layout *layout, size_t number)
{
    return number < layout->sectors ? layout->data + number * RR_SECTOR
                                    : layout->parity + (number - layout->sectors) * RR_SECTOR;
}

RR_INLINE unsigned rr_stripe_of(const struct rr_group_layout *layout, size_t number)
{
    size_t stripe = number < layout->sectors ? number : number - layout->sectors;

    while (stripe >= layout->stripes) /* on some processors `%` is a call */
        stripe = (size_t)rr_loaded_once(stripe - layout->stripes);
    return (unsigned)stripe;
}

/* A parity sector is as long as the first of its stripe. */
RR_INLINE size_t rr_sector_length(const struct rr_group_layout *layout, size_t number)
{
    const size_t like = number < layout->sectors ? number : number - layout->sectors;

    return rr_min(RR_SECTOR, layout->size - like * RR_SECTOR);
}

RR_INLINE uint8_t *rr_digest_address(const struct rr_group_layout *layout, size_t table,
                                     size_t stripe)
{
    return layout->tables[table] + stripe * sizeof(uint64_t);
}

RR_INLINE uint8_t *rr_crc_address(const struct rr_group_layout *layout, size_t table, size_t number)
{
    return rr_digest_address(layout, table, layout->stripes) + number * sizeof(uint32_t);
}

/* Turns a checksum into what a table holds, and back. The inversion keeps a wipe of both tables
 * from leaving them in agreement. */
RR_INLINE uint64_t rr_as_in_table(size_t table, uint64_t sum)
{
    return table == 0 ? sum : ~sum;
}

/* Salted, or a wiped table would confirm wiped data. */
RR_INLINE uint64_t rr_digest_in_table(size_t table, uint64_t digest)
{
    return rr_as_in_table(table, digest ^ UINT64_C(0x6A09E667F3BCC908));
}

RR_INLINE uint64_t rr_stored_digest(const struct rr_group_layout *layout, size_t table,
                                    size_t stripe)
{
    return rr_digest_in_table(table, rr_load_le64(rr_digest_address(layout, table, stripe)));
}

RR_INLINE uint32_t rr_stored_crc(const struct rr_group_layout *layout, size_t table, size_t number)
{
    uint32_t crc;

    __builtin_memcpy(&crc, rr_crc_address(layout, table, number), sizeof crc);
    return (uint32_t)rr_as_in_table(table, rr_le32(crc));
}

RR_INLINE void rr_store_digest(const struct rr_group_layout *layout, size_t table, size_t stripe,
                               uint64_t digest)
{
    rr_store_le64(rr_digest_address(layout, table, stripe), rr_digest_in_table(table, digest));
}

RR_INLINE void rr_store_crc(const struct rr_group_layout *layout, size_t table, size_t number,
                            uint32_t crc)
{
    const uint32_t stored = rr_le32((uint32_t)rr_as_in_table(table, crc));

    __builtin_memcpy(rr_crc_address(layout, table, number), &stored, sizeof stored);
}

RR_INLINE bool rr_crc_is_stored(const struct rr_group_layout *layout, size_t number, uint32_t crc)
{
    return crc == rr_stored_crc(layout, 0, number) || crc == rr_stored_crc(layout, 1, number);
}

RR_INLINE uint32_t rr_sector_seed(size_t number)
{
    return ~(uint32_t)number;
}

/* One step of a hash. It is one to one in each argument. */
RR_INLINE uint64_t rr_mix(uint64_t state, uint64_t word)
{
    state += word * UINT64_C(0xD1342543DE82EF95);
    state = (state << 29 | state >> 35) * UINT64_C(0x9E3779B97F4A7C15);
    return rr_loaded_once(state); /* or the lanes become a vector, whose products are slower */
}

void rr_sector_load(struct rr_sector *copy, const struct rr_group_layout *layout, size_t number);

/* XORs `sector` into `sum`. */
void rr_sector_add(struct rr_sector *restrict sum, const struct rr_sector *restrict sector);

/* Both depend on the sector's number too. A stripe's digest is the XOR of those of its data, and
 * that of zeros is 0. */
uint32_t rr_sector_crc(const struct rr_sector *sector, size_t number);
uint64_t rr_sector_digest(const struct rr_sector *sector, size_t number);

/* Brings the check data up to date with a sector of data that has just changed. `before` must be
 * the contents that the check data was computed from. */
void rr_sector_update(const struct rr_group_layout *layout, size_t number,
                      const struct rr_sector *before, const struct rr_sector *after);

#endif
