/* Finds the flipped bit of a guarded word, by trying each: the code's distance leaves only one. */
#include "ecc/guard.h"

_Static_assert((RR_GUARD_MULTIPLIER * RR_GUARD_INVERSE) == 1, "decoding must undo encoding");

uint64_t rr_guard_correct(uint64_t word, uint64_t offset)
{
    uint64_t payload = rr_guard_decode(word, offset);

    for (uint64_t bit = 1; bit != 0 && payload >= RR_GUARD_LIMIT; bit <<= 1)
        payload = rr_guard_decode(word ^ bit, offset);
    return payload;
}
