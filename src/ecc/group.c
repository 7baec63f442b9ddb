/* Encodes a group, and scans it for damage. */
#include "ecc/crc32c.h"
#include "ecc/sector.h"

enum {
    LANES = 4, /* sectors whose CRCs are taken side by side, to hide the instruction's latency */
    PREFETCH_DISTANCE = 2 * LANES * RR_SECTOR
};

typedef uint64_t pair_t __attribute__((vector_size(2 * sizeof(uint64_t)), aligned(8), may_alias));

static size_t sectors_in(size_t size)
{
    return (size + RR_SECTOR - 1) / RR_SECTOR;
}

static size_t table_size(size_t sectors, size_t stripes)
{
    return stripes * sizeof(uint64_t) + (sectors + stripes) * sizeof(uint32_t);
}

size_t rr_group_check_size(size_t size, unsigned stripes)
{
    const size_t used = rr_min(stripes, sectors_in(size));

    return RR_TABLES * table_size(sectors_in(size), used) +
           rr_align_up(rr_min(size, used * RR_SECTOR), sizeof(uint64_t));
}

struct rr_group_layout rr_group_layout_of(const struct rr_group *group)
{
    const size_t sectors = sectors_in(group->size);
    const size_t stripes = rr_min(group->stripes, sectors);
    uint8_t *const parity = group->check + table_size(sectors, stripes);

    return (struct rr_group_layout){
        .data = group->data,
        .parity = parity,
        .tables = {group->check, parity + rr_min(group->size, stripes * RR_SECTOR)},
        .size = group->size,
        .sectors = sectors,
        .stripes = (unsigned)stripes};
}

size_t rr_group_sectors(const struct rr_group *group)
{
    return sectors_in(group->size) + rr_min(group->stripes, sectors_in(group->size));
}

/* Not by memcpy: a sanitizer's would object to the gaps that it leaves
 * between a program's constants. */
void rr_sector_load(struct rr_sector *copy, const struct rr_group_layout *layout, size_t number)
{
    const uint8_t *const from = rr_sector_address(layout, number);
    const size_t length = rr_sector_length(layout, number);
    size_t at = 0;

    if (length < RR_SECTOR)
        *copy = (struct rr_sector){{0}};
#pragma GCC unroll 4
    for (; at + sizeof(pair_t) <= length; at += sizeof(pair_t)) {
        __builtin_memcpy(copy->bytes + at, from + at, sizeof(pair_t));
        __asm__("" : "+r"(at));
    }
    for (; at < length; at++)
        copy->bytes[at] = ((const volatile uint8_t *)from)[at];
    /* What follows must read the copy, though the compiler knows it to equal the original. */
    __asm__("" : "+m"(*copy));
}

void rr_sector_add(struct rr_sector *restrict sum, const struct rr_sector *restrict sector)
{
#pragma GCC unroll 8
    for (size_t at = 0; at < RR_SECTOR; at += sizeof(pair_t))
        *(pair_t *)(void *)(sum->bytes + at) ^= *(const pair_t *)(const void *)(sector->bytes + at);
}

uint32_t rr_sector_crc(const struct rr_sector *sector, size_t number)
{
    uint64_t crc = rr_sector_seed(number);

    if (rr_cpu_has_crc()) {
#pragma GCC unroll 8
        for (size_t at = 0; at < RR_SECTOR; at += sizeof(uint64_t))
            crc = rr_crc32c_hw_at(crc, sector->bytes + at);
    } else {
        for (size_t at = 0; at < RR_SECTOR; at += sizeof(uint64_t))
            crc = rr_crc32c_sw((uint32_t)crc, rr_load_le64(sector->bytes + at));
    }
    return (uint32_t)crc;
}

/* CRC and parity are both linear, so neither can confirm a repair that the other helped to make: a
 * sector rebuilt from a miscorrected neighbour has the right CRC. This digest is not linear. */
uint64_t rr_sector_digest(const struct rr_sector *sector, size_t number)
{
    uint64_t lanes[LANES] = {0};
    uint64_t digest = 0;

    for (size_t at = 0; at < RR_SECTOR; at += sizeof lanes) {
#pragma GCC unroll 4
        for (size_t lane = 0; lane < LANES; lane++)
            lanes[lane] =
                rr_mix(lanes[lane], rr_load_le64(sector->bytes + at + lane * sizeof *lanes));
    }
#pragma GCC unroll 4
    for (size_t lane = 0; lane < LANES; lane++)
        digest = rr_mix(digest, lanes[lane]);
    return rr_mix(0, (digest ^ digest >> 32) * (2 * number + 1));
}

static void store_crc(const struct rr_group_layout *layout, size_t number,
                      const struct rr_sector *sector)
{
    const uint32_t crc = rr_sector_crc(sector, number);

    for (size_t table = 0; table < RR_TABLES; table++)
        rr_store_crc(layout, table, number, crc);
}

void rr_group_encode_stripe(const struct rr_group *group, unsigned stripe)
{
    const struct rr_group_layout layout = rr_group_layout_of(group);
    struct rr_sector parity = {{0}};
    uint64_t digest = 0;

    for (size_t number = stripe; number < layout.sectors; number += layout.stripes) {
        struct rr_sector sector;

        if (number + 1 < layout.sectors) /* for the next stripe */
            for (size_t at = 0; at < RR_SECTOR; at += RR_CACHE_LINE)
                __builtin_prefetch(
                    (void *)((uintptr_t)layout.data + (number + 1) * RR_SECTOR + at));
        rr_sector_load(&sector, &layout, number);
        store_crc(&layout, number, &sector);
        digest ^= rr_sector_digest(&sector, number);
        rr_sector_add(&parity, &sector);
    }
    store_crc(&layout, layout.sectors + stripe, &parity);
    __builtin_memcpy(layout.parity + (size_t)stripe * RR_SECTOR, parity.bytes,
                     rr_sector_length(&layout, stripe));
    for (size_t table = 0; table < RR_TABLES; table++)
        rr_store_digest(&layout, table, stripe, digest);
}

void rr_group_encode(const struct rr_group *group)
{
    rr_cpu_detect();
    for (unsigned stripe = 0; stripe < rr_min(group->stripes, sectors_in(group->size)); stripe++)
        rr_group_encode_stripe(group, stripe);
}

/* The bit of the sector's stripe, if either table disagrees with `crc`. */
RR_INLINE unsigned suspect(const struct rr_group_layout *layout, size_t number, uint32_t crc)
{
    if (RR_LIKELY(crc == rr_stored_crc(layout, 0, number) &&
                  crc == rr_stored_crc(layout, 1, number)))
        return 0;
    return 1U << rr_stripe_of(layout, number);
}

/* Scans LANES whole sectors where they lie, with the CRC instruction. */
RR_INLINE unsigned scan_lanes(const struct rr_group_layout *layout, size_t first)
{
    const uint8_t *const start = rr_sector_address(layout, first);
    uint64_t crcs[LANES];
    unsigned stripes = 0;

#pragma GCC unroll 4
    for (size_t lane = 0; lane < LANES; lane++)
        crcs[lane] = rr_sector_seed(first + lane);
    for (size_t at = 0; at < RR_SECTOR; at += 2 * sizeof(uint64_t)) {
        /* The hardware prefetcher does not recognise the lanes as one stream. */
        __builtin_prefetch((void *)((uintptr_t)start + PREFETCH_DISTANCE + at * LANES));
#pragma GCC unroll 4
        for (size_t lane = 0; lane < LANES; lane++) {
            const uint8_t *const word = start + lane * RR_SECTOR + at;

            crcs[lane] = rr_crc32c_hw_at(crcs[lane], word);
            crcs[lane] = rr_crc32c_hw_at(crcs[lane], word + sizeof(uint64_t));
        }
    }
#pragma GCC unroll 4
    for (size_t lane = 0; lane < LANES; lane++)
        stripes |= suspect(layout, first + lane, (uint32_t)crcs[lane]);
    return stripes;
}

/* Scans sectors that are all data or all parity, so that only the last may be short. */
static unsigned scan_run(const struct rr_group_layout *layout, size_t number, size_t end)
{
    unsigned stripes = 0;

    while (number < end) {
        const size_t last = number + LANES - 1;

        if (last < end && rr_cpu_has_crc() && rr_sector_length(layout, last) == RR_SECTOR) {
            stripes |= scan_lanes(layout, number);
            number += LANES;
        } else {
            struct rr_sector sector;

            rr_sector_load(&sector, layout, number);
            stripes |= suspect(layout, number, rr_sector_crc(&sector, number));
            number++;
        }
    }
    return stripes;
}

unsigned rr_group_scan(const struct rr_group *group, size_t first, size_t end)
{
    const struct rr_group_layout layout = rr_group_layout_of(group);
    const size_t first_parity = rr_max(first, layout.sectors);
    unsigned stripes = scan_run(&layout, first, rr_min(end, layout.sectors));

    stripes |= scan_run(&layout, first_parity, end);
    for (size_t stripe = first_parity - layout.sectors; layout.sectors + stripe < end; stripe++)
        if (rr_stored_digest(&layout, 0, stripe) != rr_stored_digest(&layout, 1, stripe))
            stripes |= 1U << stripe;
    return stripes;
}

enum rr_group_result rr_group_check(const struct rr_group *group,
                                    const struct rr_repairer *repairer)
{
    enum rr_group_result worst = RR_GROUP_INTACT;
    unsigned stripes = rr_group_scan(group, 0, rr_group_sectors(group));

    for (unsigned stripe = 0; stripes != 0; stripe++, stripes >>= 1) {
        const enum rr_group_result result =
            (stripes & 1) != 0 ? rr_group_repair(group, stripe, repairer) : RR_GROUP_INTACT;

        worst = result > worst ? result : worst;
    }
    return worst;
}
