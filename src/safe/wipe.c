/* Distinguishes a wipe from flips. The planes of secded and dec lie apart, so a wipe often hits
 * only one, and then 33% to 50% of its units look correctable. A wipe is recognised as a run of
 * zeros or ones with many invalid units. */
#include "safe/wipe.h"

#include "ecc/word.h"

enum {
    RUN_REACH = 64,      /* units examined on each side */
    SHORTEST_RUN = 4,    /* bytes */
    MIN_FLIPS = 4,       /* that a wiped run would need for its repair, */
    UNITS_PER_FLIP = 16, /* and one more for each so many units */
    MAX_FLIPS = MIN_FLIPS + (2 * RUN_REACH + 1) / UNITS_PER_FLIP,
    FLIPS_IN_LOST_UNIT = 3
};

static bool is_near(const struct rr_object *object, size_t unit, const uint8_t *poison)
{
    /* Large units can be recognised as poisoned in spite of a stuck bit. */
    const size_t tolerance = rr_object_unit_size(object) / 8;
    size_t flips = 0;

    for (size_t plane = 0; plane < object->code->planes; plane++)
        for (size_t i = 0; i < rr_object_width(object, plane) && flips <= tolerance; i++)
            flips += rr_popcount(rr_object_address(object, plane, unit)[i] ^ poison[plane]);
    return flips <= tolerance;
}

bool rr_object_is_poisoned(const struct rr_object *object, size_t unit)
{
    return is_near(object, unit, object->code->poison) ||
           (object->code_id == RR_SAFE_SECDED && is_near(object, unit, rr_secded_second_poison));
}

static bool is_filled(const struct rr_object *object, size_t plane, size_t unit, uint8_t fill)
{
    for (size_t i = 0; i < rr_object_width(object, plane); i++)
        if (rr_object_address(object, plane, unit)[i] != fill)
            return false;
    return true;
}

/* The flips that the code would undo in a unit. */
static size_t flips_in(const struct rr_object *object, size_t unit)
{
    struct rr_unit found, right;
    size_t flips = 0;

    if (rr_object_decode(object, unit, right.plane[0], 1) == 1)
        return 0;
    rr_object_copy_out(object, unit, &found);
    rr_object_copy_out(object, unit, &right);
    if (!object->code->correct(right.plane[0], right.plane[1]))
        return FLIPS_IN_LOST_UNIT;
    for (size_t plane = 0; plane < object->code->planes; plane++)
        for (size_t i = 0; i < rr_object_width(object, plane); i++)
            flips += rr_popcount(found.plane[plane][i] ^ right.plane[plane][i]);
    return flips;
}

/* Poisoned units count as part of a run, which a scrub poisons from its start. */
static bool is_in_run(const struct rr_object *object, size_t plane, size_t unit, uint8_t fill)
{
    return is_filled(object, plane, unit, fill) || rr_object_is_poisoned(object, unit);
}

static bool is_wiped_in(const struct rr_object *object, size_t plane, size_t unit)
{
    const uint8_t fill = *rr_object_address(object, plane, unit);
    const size_t last = rr_min(unit + RUN_REACH, rr_object_units(object) - 1);
    size_t from = unit, to = unit, flips = 0;

    if ((fill != 0 && fill != UINT8_MAX) || !is_filled(object, plane, unit, fill))
        return false;
    while (from > 0 && unit - from < RUN_REACH && is_in_run(object, plane, from - 1, fill))
        from--;
    while (to < last && is_in_run(object, plane, to + 1, fill))
        to++;
    for (size_t i = from; i <= to && flips < MAX_FLIPS; i++)
        flips += flips_in(object, i);

    const size_t units = to - from + 1;
    return units * rr_object_width(object, plane) >= SHORTEST_RUN &&
           flips >= MIN_FLIPS + units / UNITS_PER_FLIP;
}

bool rr_object_has_bad_filler(const struct rr_object *object)
{
    for (size_t plane = 0; plane < 2; plane++)
        for (size_t filler = object->size; filler < RR_SAFE_PACKED_STRIDE; filler++)
            if (*rr_object_address(object, plane, filler) != *rr_object_address(object, plane, 0))
                return true;
    return false;
}

/* If the single word of a packed object is overwritten with random bits, two copies agree 1 time in
 * 85. No burst reaches both fillers, so one of them must confirm the vote. */
static bool has_lost_both_fillers(const struct rr_object *object)
{
    const size_t filler = RR_SAFE_PACKED_STRIDE - 1;
    struct rr_unit first;

    rr_object_copy_out(object, 0, &first);
    return !object->code->correct(first.plane[0], first.plane[1]) ||
           (*rr_object_address(object, 0, filler) != first.plane[0][0] &&
            *rr_object_address(object, 1, filler) != first.plane[1][0]);
}

bool rr_object_is_wiped(const struct rr_object *object, size_t unit)
{
    if (rr_object_is_packed(object))
        return has_lost_both_fillers(object);
    return object->code->misses_wipes &&
           (is_wiped_in(object, 0, unit) || is_wiped_in(object, 1, unit));
}

/* A reader takes no lock, so it may see the poison in one plane and the old bytes in the other.
 * Under secded 1 such pair in 256 is valid. After two flips, that is never so of both of
 * secded's poisons. */
static void write_secded_poison(const struct rr_object *object, size_t unit)
{
    uint8_t *const data = rr_object_address(object, 0, unit);
    uint8_t *const check = rr_object_address(object, 1, unit);
    const uint8_t *poison = object->code->poison;

    if (rr_secded_check(RR_EACH_BYTE(poison[0])) == *check ||
        rr_secded_check(rr_load_le64(data)) == poison[1])
        poison = rr_secded_second_poison;
    rr_store_le64(data, RR_EACH_BYTE(poison[0])); /* in one store, which memset does not promise */
    *check = poison[1];
}

/* Wiped neighbours that are still valid are poisoned too, because only this unit shows that they
 * were wiped. */
void rr_object_poison(const struct rr_object *object, size_t unit)
{
    if (object->code_id != RR_SAFE_SECDED) {
        for (size_t plane = 0; plane < object->code->planes; plane++)
            __builtin_memset(rr_object_address(object, plane, unit), object->code->poison[plane],
                             rr_object_width(object, plane));
        return;
    }
    if (is_wiped_in(object, 0, unit)) {
        const uint8_t fill = *rr_object_address(object, 0, unit);
        const size_t end = rr_min(unit + RR_WIPE_REACH + 1, rr_object_units(object));

        for (size_t i = unit - rr_min(unit, RR_WIPE_REACH); i < end; i++)
            if (is_filled(object, 0, i, fill) && flips_in(object, i) == 0)
                write_secded_poison(object, i);
    }
    write_secded_poison(object, unit);
}
