/*
 * Repairs one stripe of a group. The CRCs say which sectors are bad and where a flip or two would
 * explain that; any parity error that remains must come from one corrupt sector. These are only
 * guesses, and nothing is written until the stripe's digest confirms one of them.
 */
#include "ecc/crc32c.h"
#include "ecc/sector.h"

enum {
    MEMBERS = RR_GROUP_ROWS + 1,
    SECTOR_BITS = RR_SECTOR * 8,
    CRC_BITS = 32,
    NO_FLIP = SECTOR_BITS + CRC_BITS, /* bits are numbered through a sector, then its CRC */
    MAX_HINTS = 4 * MEMBERS,          /* a syndrome with more bits is not made of flips alone */
    DIGEST_FLIPS = 2                  /* that a stored digest may have, and still confirm */
};

/* Polynomials as the CRC instruction has them, with the highest power in the lowest bit. */
#define POLYNOMIAL    UINT32_C(0x82F63B78)
#define SECTOR_REWIND UINT32_C(0x0E004A40) /* x to the power of -SECTOR_BITS */

struct member {
    size_t number;
    uint32_t crc;
    uint16_t flips[2];
    bool bad; /* its CRC is in neither table */
};

struct stripe {
    struct rr_group_layout layout;
    const struct rr_repairer *repairer;
    unsigned number;
    size_t rows; /* members of data; the parity follows them */
    struct member members[MEMBERS];
    struct rr_sector syndrome; /* the XOR of all members, less the flips that have been located */
    struct rr_sector parity;   /* of the data, under the last guess */
    uint64_t digest;           /* likewise */
    enum rr_group_result result;
};

/* What to undo in the data. */
struct guess {
    bool flips;
    size_t corrupt; /* the row to XOR with the syndrome, or MEMBERS */
};

static uint32_t multiply(uint32_t a, uint32_t b)
{
    uint32_t product = 0;

    for (; a != 0; a <<= 1) {
        product ^= a >> (CRC_BITS - 1) != 0 ? b : 0;
        b = b >> 1 ^ ((b & 1) != 0 ? POLYNOMIAL : 0);
    }
    return product;
}

/* Advances a CRC over 32 zero bits. */
static uint32_t advance(uint32_t crc)
{
    return rr_crc32c_word(0, (uint64_t)crc << CRC_BITS);
}

/* What a flip at `place` does to the difference of a sector's CRC from the stored one. */
static uint32_t effect_of(unsigned place)
{
    uint32_t effect = UINT32_C(1) << place % CRC_BITS;

    for (unsigned word = place / CRC_BITS; word < SECTOR_BITS / CRC_BITS; word++)
        effect = advance(effect);
    return effect;
}

/* The inverse of that, or NO_FLIP. */
static unsigned position_of(uint32_t effect)
{
    uint32_t bits = multiply(effect, SECTOR_REWIND);

    for (unsigned place = 0; place < NO_FLIP; place += CRC_BITS, bits = advance(bits))
        if (rr_is_power_of_two(bits))
            return place + rr_popcount(bits - 1);
    return NO_FLIP;
}

static bool has_bit(const struct rr_sector *sector, unsigned place)
{
    return (sector->bytes[place / 8] >> place % 8 & 1) != 0;
}

static void undo_flips(struct rr_sector *sector, const struct member *member)
{
    for (size_t i = 0; i < RR_COUNT(member->flips); i++)
        if (member->flips[i] < SECTOR_BITS)
            sector->bytes[member->flips[i] / 8] ^= (uint8_t)(1U << member->flips[i] % 8);
}

/* Tries `first`, which may be NO_FLIP, and one more flip as the cause of a bad CRC. */
static bool locate_with(const struct stripe *stripe, struct member *member, unsigned first)
{
    const uint32_t crc = member->crc ^ (first == NO_FLIP ? 0 : effect_of(first));

    for (size_t table = 0; table < RR_TABLES; table++) {
        const unsigned second =
            position_of(crc ^ rr_stored_crc(&stripe->layout, table, member->number));

        if (second != NO_FLIP) {
            member->flips[0] = (uint16_t)first;
            member->flips[1] = (uint16_t)second;
            return true;
        }
    }
    return false;
}

/* No two pairs of flips have one effect, but there are too many pairs to try. So one of the two
 * must be in the CRC itself, or show in the syndrome. */
static void locate_flips(const struct stripe *stripe, struct member *member, bool hinted)
{
    if (locate_with(stripe, member, NO_FLIP))
        return;
    for (unsigned first = hinted ? 0 : SECTOR_BITS; first < NO_FLIP; first++)
        if ((first >= SECTOR_BITS || has_bit(&stripe->syndrome, first)) &&
            locate_with(stripe, member, first))
            return;
}

static void examine(struct stripe *stripe)
{
    const struct rr_group_layout *const layout = &stripe->layout;
    unsigned hints = 0;

    for (size_t number = stripe->number; number < layout->sectors; number += layout->stripes)
        stripe->members[stripe->rows++].number = number;
    stripe->members[stripe->rows].number = layout->sectors + stripe->number;
    for (size_t row = 0; row <= stripe->rows; row++) {
        struct member *const member = &stripe->members[row];
        struct rr_sector sector;

        rr_sector_load(&sector, layout, member->number);
        rr_sector_add(&stripe->syndrome, &sector);
        member->crc = rr_sector_crc(&sector, member->number);
        member->flips[0] = member->flips[1] = NO_FLIP;
        member->bad = !rr_crc_is_stored(layout, member->number, member->crc);
    }
    for (size_t at = 0; at < RR_SECTOR; at += sizeof(uint64_t))
        hints += rr_popcount(rr_load_le64(stripe->syndrome.bytes + at));
    for (size_t row = 0; row <= stripe->rows; row++)
        if (stripe->members[row].bad)
            locate_flips(stripe, &stripe->members[row], hints <= MAX_HINTS);
    for (size_t row = 0; row <= stripe->rows; row++)
        undo_flips(&stripe->syndrome, &stripe->members[row]);
}

static void load_guessed(struct rr_sector *sector, const struct stripe *stripe, size_t row,
                         struct guess guess)
{
    rr_sector_load(sector, &stripe->layout, stripe->members[row].number);
    if (guess.flips)
        undo_flips(sector, &stripe->members[row]);
    if (guess.corrupt == row)
        rr_sector_add(sector, &stripe->syndrome);
}

/* Works out the check data that a guess implies, and returns whether a stored digest confirms it.
 * Data that is left as it is may instead be confirmed by all its CRCs. */
static bool try_guess(struct stripe *stripe, struct guess guess)
{
    const struct rr_group_layout *const layout = &stripe->layout;
    bool confirmed = !guess.flips;

    stripe->parity = (struct rr_sector){{0}};
    stripe->digest = 0;
    for (size_t row = 0; row < stripe->rows; row++) {
        struct member *const member = &stripe->members[row];
        struct rr_sector sector;

        load_guessed(&sector, stripe, row, guess);
        rr_sector_add(&stripe->parity, &sector);
        stripe->digest ^= rr_sector_digest(&sector, member->number);
        member->crc = rr_sector_crc(&sector, member->number);
        confirmed = confirmed && rr_crc_is_stored(layout, member->number, member->crc);
    }
    stripe->members[stripe->rows].crc =
        rr_sector_crc(&stripe->parity, stripe->members[stripe->rows].number);

    const uint64_t first = rr_stored_digest(layout, 0, stripe->number);
    const uint64_t second = rr_stored_digest(layout, 1, stripe->number);
    return rr_popcount(first ^ stripe->digest) <= DIGEST_FLIPS ||
           rr_popcount(second ^ stripe->digest) <= DIGEST_FLIPS || (confirmed && first != second);
}

static bool find_guess(struct stripe *stripe, struct guess *guess)
{
    *guess = (struct guess){.flips = false, .corrupt = MEMBERS};
    if (try_guess(stripe, *guess))
        return true;
    guess->flips = true;
    if (try_guess(stripe, *guess))
        return true;
    for (guess->corrupt = 0; guess->corrupt < stripe->rows; guess->corrupt++)
        if (try_guess(stripe, *guess))
            return true;
    return false;
}

static void report(struct stripe *stripe, const void *address, enum rr_group_result result)
{
    if (result > stripe->result)
        stripe->result = result;
    if (stripe->repairer != NULL && stripe->repairer->report != NULL)
        stripe->repairer->report(stripe->repairer->context, address, result);
}

/* Makes `size` bytes at `place` right, and reads them back from the memory cells. */
static void restore(struct stripe *stripe, const uint8_t *place, const uint8_t *right, size_t size,
                    bool is_data)
{
    const volatile uint8_t *const cells = place;
    size_t first = 0;
    bool stored = true;

    while (first < size && cells[first] == right[first])
        first++;
    while (size > first && cells[size - 1] == right[size - 1])
        size--;
    if (first == size)
        return;
    if (is_data && stripe->repairer != NULL && stripe->repairer->put != NULL)
        stripe->repairer->put(stripe->repairer->context, place + first, right + first,
                              size - first);
    else
        for (size_t at = first; at < size; at++)
            ((volatile uint8_t *)(uintptr_t)place)[at] = right[at];
    for (size_t at = first; at < size; at++) {
        if (at == first || (uintptr_t)(place + at) % RR_CACHE_LINE == 0)
            rr_cpu_flush(place + at);
        stored = stored && cells[at] == right[at];
    }
    report(stripe, place + first, stored ? RR_GROUP_REPAIRED : RR_GROUP_STUCK);
}

static void restore_sum(struct stripe *stripe, const uint8_t *place, uint64_t sum, size_t size)
{
    uint8_t right[sizeof sum];

    rr_store_le64(right, sum);
    restore(stripe, place, right, size, false);
}

static void restore_data(struct stripe *stripe, struct guess guess)
{
    for (size_t row = 0; row < stripe->rows; row++) {
        const struct member *const member = &stripe->members[row];
        struct rr_sector sector;

        load_guessed(&sector, stripe, row, guess);
        if (rr_sector_crc(&sector, member->number) == member->crc) /* or it has just changed */
            restore(stripe, rr_sector_address(&stripe->layout, member->number), sector.bytes,
                    rr_sector_length(&stripe->layout, member->number), true);
    }
}

static void restore_check(struct stripe *stripe)
{
    const struct rr_group_layout *const layout = &stripe->layout;

    restore(stripe, rr_sector_address(layout, layout->sectors + stripe->number),
            stripe->parity.bytes, rr_sector_length(layout, stripe->number), false);
    for (size_t table = 0; table < RR_TABLES; table++) {
        restore_sum(stripe, rr_digest_address(layout, table, stripe->number),
                    rr_digest_in_table(table, stripe->digest), sizeof(uint64_t));
        for (size_t row = 0; row <= stripe->rows; row++)
            restore_sum(stripe, rr_crc_address(layout, table, stripe->members[row].number),
                        rr_as_in_table(table, stripe->members[row].crc), sizeof(uint32_t));
    }
}

enum rr_group_result rr_group_repair(const struct rr_group *group, unsigned number,
                                     const struct rr_repairer *repairer)
{
    struct stripe stripe = {
        .layout = rr_group_layout_of(group), .repairer = repairer, .number = number};
    struct guess guess;

    examine(&stripe);
    if (!find_guess(&stripe, &guess)) {
        for (size_t row = 0; row < stripe.rows; row++)
            if (stripe.members[row].bad)
                report(&stripe, rr_sector_address(&stripe.layout, stripe.members[row].number),
                       RR_GROUP_LOST);
        if (stripe.result != RR_GROUP_LOST)
            report(&stripe, rr_sector_address(&stripe.layout, number), RR_GROUP_LOST);
        return RR_GROUP_LOST;
    }
    restore_data(&stripe, guess);

    /* A stuck bit in the check data is reported, but the data is still right. */
    const enum rr_group_result of_data = stripe.result;
    restore_check(&stripe);
    return of_data == RR_GROUP_INTACT && stripe.result != RR_GROUP_INTACT ? RR_GROUP_REPAIRED
                                                                          : of_data;
}
