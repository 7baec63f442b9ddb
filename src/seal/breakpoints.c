/* Recognises the breakpoint instructions of x86 and aarch64. */
#include "seal/breakpoints.h"

#include "ecc/sector.h"

enum {
    MAX_BYTES = RR_SECTOR / 4 /* more changed bytes in a stripe are not breakpoints */
};

/* Whether byte `at` would be part of a breakpoint, if the `size` bytes at `found` were replaced by
 * those at `right`. */
static bool is_in_breakpoint(const uint8_t *found, const uint8_t *right, size_t at, size_t size)
{
#if defined(__x86_64__) || defined(__i386__)
    (void)found, (void)size;
    return right[at] == 0xCC; /* int3 */
#elif defined(__aarch64__)
    const ptrdiff_t first = (ptrdiff_t)at - (ptrdiff_t)((uintptr_t)(found + at) % 4);
    uint32_t word = 0;

    for (ptrdiff_t i = first + 3; i >= first; i--)
        word = word << 8 | (i >= 0 && (size_t)i < size ? right[i] : found[i]);
    return (word & 0xFFE0001F) == 0xD4200000; /* brk */
#else
    (void)found, (void)right, (void)at, (void)size;
    return false;
#endif
}

/* Breakpoint opcodes also pad code and occur inside instructions. So a single flip is repaired even
 * there, unless a debugger is known to have been attached. */
bool rr_sets_only_breakpoints(const uint8_t *found, const uint8_t *right, size_t size,
                              bool was_traced)
{
    unsigned flips = 0;

    for (size_t at = 0; at < size; at++) {
        if (found[at] != right[at] && !is_in_breakpoint(found, right, at, size))
            return false;
        flips += rr_popcount((uint64_t)(found[at] ^ right[at]));
    }
    return was_traced || flips > 1;
}

/* The parity says at which offsets in a sector there are changes, though not in which sectors. */
enum rr_breakpoints rr_breakpoints_in(const struct rr_group *group, unsigned stripe,
                                      bool was_traced)
{
    const struct rr_group_layout layout = rr_group_layout_of(group);
    struct rr_sector changes, sector;
    uint8_t explained[RR_SECTOR] = {0};
    unsigned kinds = 0;
    size_t count = 0;

    rr_sector_load(&changes, &layout, layout.sectors + stripe);
    for (size_t number = stripe; number < layout.sectors; number += layout.stripes) {
        rr_sector_load(&sector, &layout, number);
        rr_sector_add(&changes, &sector);
    }
    for (size_t number = stripe; number < layout.sectors; number += layout.stripes) {
        const uint8_t *const place = rr_sector_address(&layout, number);
        const size_t length = rr_sector_length(&layout, number);
        unsigned here = 0;

        rr_sector_load(&sector, &layout, number);
        if (rr_crc_is_stored(&layout, number, rr_sector_crc(&sector, number)))
            continue;
        rr_sector_add(&sector, &changes);
        for (size_t at = 0; at < length; at++) {
            const unsigned kind = is_in_breakpoint(place, place, at, length) ? RR_BREAKPOINTS_SET
                                  : is_in_breakpoint(place, sector.bytes, at, length)
                                      ? RR_BREAKPOINTS_REMOVED
                                      : RR_BREAKPOINTS_NONE;

            explained[at] =
                (uint8_t)(explained[at] == RR_BREAKPOINTS_SET || kind == 0 ? explained[at] : kind);
            here |= kind;
        }
        if (here == 0 && !was_traced)
            return RR_BREAKPOINTS_NONE;
        kinds |= here == 0 ? RR_BREAKPOINTS_REMOVED : RR_BREAKPOINTS_SET;
    }
    for (size_t at = 0; at < RR_SECTOR; at++) {
        if (changes.bytes[at] == 0)
            continue;
        if (++count > MAX_BYTES || (explained[at] == 0 && !was_traced))
            return RR_BREAKPOINTS_NONE;
        kinds |= explained[at] == 0 ? RR_BREAKPOINTS_REMOVED : explained[at];
    }
    return (kinds & RR_BREAKPOINTS_REMOVED) != 0 ? RR_BREAKPOINTS_REMOVED
                                                 : (enum rr_breakpoints)kinds;
}
