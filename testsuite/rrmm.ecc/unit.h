/* One unit of a code with its check bytes, and what a reader makes of it once bits have flipped. */
#ifndef TEST_UNIT_H
#define TEST_UNIT_H

#include "check.h"
#include "ecc/code.h"

#include <string.h>

/* The planes lie end to end, so bit i of a unit is bit i % 8 of bytes[i / 8]. */
struct unit {
    uint8_t bytes[RR_UNIT_MAX + 8];
};

enum verdict {
    RIGHT, /* the original, check bytes and all */
    REFUSED,
    WRONG
};

static inline size_t data_size(const struct rr_code *code)
{
    return (size_t)1 << code->unit_shift;
}

static inline struct unit encoded(const struct rr_code *code, const uint8_t *data)
{
    struct unit unit = {{0}};

    code->encode(unit.bytes, unit.bytes + data_size(code), data, 1);
    return unit;
}

static inline struct unit random_unit(const struct rr_code *code, uint64_t *seed)
{
    uint8_t data[RR_UNIT_MAX];

    for (size_t i = 0; i < sizeof data; i++)
        data[i] = (uint8_t)next_random(seed);
    return encoded(code, data);
}

static inline void flip(struct unit *unit, size_t bit)
{
    unit->bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

/* Reads `damaged` as the library does: decodes it, and corrects it if that fails. */
static inline enum verdict judge(const struct rr_code *code, const struct unit *original,
                                 const struct unit *damaged)
{
    struct unit unit = *damaged;
    uint8_t *const check = unit.bytes + data_size(code);
    uint8_t out[RR_UNIT_MAX];

    if (code->decode(out, damaged->bytes, damaged->bytes + data_size(code), 1) == 0 &&
        !code->correct(unit.bytes, check)) {
        CHECK(memcmp(&unit, damaged, sizeof unit) == 0);
        return REFUSED;
    }
    return memcmp(&unit, original, sizeof unit) == 0 ? RIGHT : WRONG;
}

struct tally {
    uint64_t count[WRONG + 1];
};

/* Judges every way to flip `flips` more of the bits below `limit`. */
static inline void enumerate(const struct rr_code *code, const struct unit *original,
                             struct unit *unit, size_t limit, unsigned flips, struct tally *tally)
{
    for (size_t bit = 0; bit < limit; bit++) {
        flip(unit, bit);
        if (flips == 1)
            tally->count[judge(code, original, unit)]++;
        else
            enumerate(code, original, unit, bit, flips - 1, tally);
        flip(unit, bit);
    }
}

static inline struct tally every_pattern(const struct rr_code *code, const struct unit *original,
                                         unsigned flips)
{
    const size_t bits = 8 * (data_size(code) + (size_t)code->check_size * (code->planes - 1U));
    struct unit unit = *original;
    struct tally tally = {{0}};

    enumerate(code, original, &unit, bits, flips, &tally);
    return tally;
}

/* What a reader makes of a unit whose every byte, check bytes too, is `value`. */
static inline enum verdict judge_filled(const struct rr_code *code, int value)
{
    struct unit unit;

    memset(&unit, value, sizeof unit);
    return judge(code, &unit, &unit);
}

#endif
