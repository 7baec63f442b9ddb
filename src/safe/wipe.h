/* Detects wipes, which set a range of memory to all zeros or all ones, where a unit's code alone
 * would miss them. Also poisons units that are known to be lost. */
#ifndef RR_SAFE_WIPE_H
#define RR_SAFE_WIPE_H

#include "safe/object.h"

enum {
    RR_WIPE_REACH = 2 /* the words on each side that are compared with one of all zeros or ones */
};

/* Under secded one wiped word in 256 is still valid. Returns whether a valid word of zeros or ones
 * has a neighbour with the same data and another check byte. Needs no lock. */
RR_INLINE bool rr_wipe_is_near(const uint8_t *data, const uint8_t *checks, size_t unit,
                               size_t units, uint64_t word)
{
    const uint8_t check = checks[unit];

#pragma GCC unroll 5
    for (size_t i = 0; i <= 2 * RR_WIPE_REACH; i++) {
        const size_t other = unit + i - RR_WIPE_REACH;

        if (i != RR_WIPE_REACH && other < units && checks[other] != check &&
            rr_load_le64(data + other * sizeof word) == word)
            return true;
    }
    return false;
}

RR_INLINE bool rr_wipe_is_blank(uint64_t word)
{
    return word + 1 <= 1;
}

/* Whether the filler bytes of a packed object differ from its first byte. */
bool rr_object_has_bad_filler(const struct rr_object *object);

/* Whether a unit that is valid must still be checked under the lock. `copy` is its data. */
RR_INLINE bool rr_object_is_suspect(const struct rr_object *object, size_t unit,
                                    const uint8_t *copy)
{
    if (rr_object_is_packed(object))
        return unit == 0 && rr_object_has_bad_filler(object);
    return object->code_id == RR_SAFE_SECDED && rr_wipe_is_blank(rr_load_le64(copy)) &&
           rr_wipe_is_near(object->data, rr_object_address(object, 1, 0), unit,
                           rr_object_units(object), rr_load_le64(copy));
}

/* Whether the unit lies in damage so wide that its code would miscorrect it. Needs the lock. */
bool rr_object_is_wiped(const struct rr_object *object, size_t unit);

/* Fills a lost unit with its code's poison pattern, so that it is never reported again, and no
 * later flip makes it valid. Needs the lock. */
void rr_object_poison(const struct rr_object *object, size_t unit);
bool rr_object_is_poisoned(const struct rr_object *object, size_t unit);

#endif
