/* Distinguishes a torn unit from a damaged one, and repairs the damage. */
#include "ecc/cpu.h"
#include "safe/wipe.h"

#include <errno.h>

enum {
    /* A running writer finishes a unit in much less time than this many reads of it take. */
    TRIES_BEFORE_LOCKING = 64,
    /* A bit may flip again after one repair, but not after so many in a row. */
    REPAIRS_BEFORE_STUCK = 3,
    SCRUB_BUFFER = 1024
};

void rr_object_copy_out(const struct rr_object *object, size_t unit, struct rr_unit *copy)
{
    for (size_t plane = 0; plane < object->code->planes; plane++)
        __builtin_memcpy(copy->plane[plane], rr_object_address(object, plane, unit),
                         rr_object_width(object, plane));
    /* From here on the compiler must use the copy, and not the memory that it came from. */
    __asm__("" : "+m"(*copy));
}

/* Stores the right bytes, and reads back the memory cells rather than the cache. */
static void store_and_read_back(const struct rr_object *object, size_t unit,
                                const struct rr_unit *right, struct rr_unit *back)
{
    rr_object_encode(object, unit, right->plane[0], 1);
    for (size_t plane = 0; plane < object->code->planes; plane++) {
        const uint8_t *const place = rr_object_address(object, plane, unit);
        const uint8_t *const last = place + rr_object_width(object, plane) - 1;

        rr_cpu_flush(place);
        if ((uintptr_t)place / RR_CACHE_LINE != (uintptr_t)last / RR_CACHE_LINE)
            rr_cpu_flush(last);
    }
    rr_object_copy_out(object, unit, back);
}

/* Returns whether one of the bits in which `found` differs from `right` is still wrong after every
 * repair. Any other bit that reads back wrong is a new flip, which the next check will find. */
static bool is_stuck(const struct rr_object *object, size_t unit, const struct rr_unit *right,
                     struct rr_unit *found)
{
    for (int i = 0; i < REPAIRS_BEFORE_STUCK; i++) {
        struct rr_unit back;
        uint8_t any = 0;

        store_and_read_back(object, unit, right, &back);
        for (size_t plane = 0; plane < object->code->planes; plane++) {
            for (size_t byte = 0; byte < rr_object_width(object, plane); byte++) {
                const uint8_t good = right->plane[plane][byte];
                const uint8_t wrong =
                    (found->plane[plane][byte] ^ good) & (back.plane[plane][byte] ^ good);

                found->plane[plane][byte] = good ^ wrong;
                any |= wrong;
            }
        }
        if (any == 0)
            return false;
    }
    return true;
}

/* A scrub poisons what it reports as lost. Other calls leave that to it, so that a program that
 * only watches its scrubs still learns of the loss. */
RR_COLD static int repair(struct rr_object *object, size_t unit, uint8_t *to, bool valid)
{
    const bool bad_filler = valid && rr_object_is_packed(object); /* the repair rewrites it */
    const bool wiped = !bad_filler && rr_object_is_wiped(object, unit);
    rrmm_fault_outcome_t outcome = RRMM_FAULT_UNCORRECTABLE;
    struct rr_unit found = {{{0}}};

    if (valid && !wiped && !bad_filler)
        return 0;
    rr_object_copy_out(object, unit, &found);

    struct rr_unit right = found;
    if (!wiped && object->code->correct(right.plane[0], right.plane[1])) {
        __builtin_memcpy(to, right.plane[0], rr_object_unit_size(object));
        outcome = is_stuck(object, unit, &right, &found) ? RRMM_FAULT_STUCK : RRMM_FAULT_CORRECTED;
    } else if (object->naps != NULL) {
        rr_object_poison(object, unit);
    }
    object->stuck |= outcome == RRMM_FAULT_STUCK;
    rr_heap_report(object->heap, rr_object_address(object, 0, unit), RRMM_FAULT_DATA, outcome);
    return outcome == RRMM_FAULT_UNCORRECTABLE ? EBADMSG : 0;
}

int rr_object_repair(struct rr_object *object, size_t unit, uint8_t *to)
{
    const bool valid = rr_object_decode(object, unit, to, 1) == 1;

    return valid && !rr_object_is_suspect(object, unit, to) ? 0 : repair(object, unit, to, valid);
}

RR_INLINE bool is_good(const struct rr_object *object, size_t unit, uint8_t *to)
{
    return rr_object_decode(object, unit, to, 1) == 1 && !rr_object_is_suspect(object, unit, to);
}

/* Copies out a unit that another thread may be writing other bytes of. The fences pair with those
 * in write_partial_unit(): if the sequence counter is even and the same on both sides, no such
 * write overlapped the copy. */
static bool try_read(const struct rr_object *object, size_t unit, uint8_t *to)
{
    if (!object->code->misses_tears)
        return is_good(object, unit, to);

    const uint64_t sequence = rr_heap_decode(object->heap, object->block + RR_SAFE_SEQUENCE);
    atomic_thread_fence(memory_order_acquire);
    const bool valid = is_good(object, unit, to);
    atomic_thread_fence(memory_order_acquire);
    return valid && sequence < RR_GUARD_LIMIT && sequence % 2 == 0 &&
           sequence == rr_heap_decode(object->heap, object->block + RR_SAFE_SEQUENCE);
}

int rr_object_fetch(struct rr_object *object, size_t unit, uint8_t *to)
{
    for (int i = 0; i < TRIES_BEFORE_LOCKING; i++)
        if (try_read(object, unit, to))
            return 0;

    if (!rr_object_lock(object))
        return 0; /* the scrub will retry, and does not need the bytes */
    if (object->code->misses_tears)
        rr_object_sequence(object); /* the fault may be there */

    const int error = rr_object_repair(object, unit, to);
    rr_object_unlock(object, false);
    return error;
}

int rr_object_scrub(struct rr_object *object, size_t *next, size_t end, size_t *repairs)
{
    _Alignas(RR_CACHE_LINE) uint8_t buffer[SCRUB_BUFFER];
    int error = 0;

    while (*next < end && *repairs != 0 && !object->busy) {
        const size_t units = rr_min(end - *next, sizeof buffer >> object->code->unit_shift);
        const bool bad_filler =
            *next == 0 && rr_object_is_packed(object) && rr_object_has_bad_filler(object);
        const size_t valid = bad_filler ? 0 : rr_object_decode(object, *next, buffer, units);

        *next += valid;
        if (valid == units)
            continue;
        --*repairs;
        if (!rr_object_is_poisoned(object, *next) && rr_object_fetch(object, *next, buffer) != 0)
            error = EBADMSG;
        *next += !object->busy;
    }
    return error;
}
