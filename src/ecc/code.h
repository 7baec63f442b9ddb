/*
 * The four error-correcting codes, behind one interface. A code protects memory in units, each on
 * its own. The data lies unchanged in one plane and the check bytes in the next:
 *
 *            data                        check                       (tmr only)
 *          +--------+--------+-----    +----+----+-----            +----+----+-----
 *          | unit 0 | unit 1 | ...     | c0 | c1 | ...             | c0 | c1 | ...
 *          +--------+--------+-----    +----+----+-----            +----+----+-----
 *          |<------- stride -------->|<------- stride ---------->|
 *
 * Check bytes do not depend on a unit's address, on the machine, or on the path in use. No pointer
 * need be aligned, and no two ranges may overlap.
 */
#ifndef RR_ECC_CODE_H
#define RR_ECC_CODE_H

#include "os/compiler.h"

enum {
    RR_UNIT_MAX = 64, /* the bytes of the largest unit */
    RR_PLANES_MAX = 3
};

struct rr_code {
    uint8_t unit_shift; /* a unit is 1 << unit_shift bytes of data */
    uint8_t check_size; /* its bytes in each plane but the first */
    uint8_t planes;

    /* Whether a half-written unit that also has a flipped bit has a real chance of being valid. */
    bool misses_tears;

    /* Whether a unit has a real chance of looking correctable when just one of its planes is wiped
     * to zeros or ones. */
    bool misses_wipes;

    /* The byte that fills each plane of a unit that is known to be lost. Such a unit is
     * uncorrectable, even after one more flip. */
    uint8_t poison[RR_PLANES_MAX];

    /* Copies `units` units from `from`, and derives their check bytes from the values copied. */
    void (*encode)(uint8_t *data, uint8_t *check, const uint8_t *from, size_t units);

    /* Copies units to `to`, checking the values copied. Returns how many were valid before the
     * first that was not; past those, `to` may hold unchecked bytes. */
    size_t (*decode)(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t units);

    /* Makes a private copy of one unit valid, or returns false and leaves it alone. */
    bool (*correct)(uint8_t *data, uint8_t *check);
};

extern RR_HIDDEN const struct rr_code rr_code_crc, rr_code_secded, rr_code_dec, rr_code_tmr;

/* Another poison for secded, with the same syndrome as the one in rr_code_secded. safe/wipe.c
 * says why there are two. */
extern RR_HIDDEN const uint8_t rr_secded_second_poison[RR_PLANES_MAX];

#endif
