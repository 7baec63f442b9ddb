/* Reads and writes of any range, under any code. */
#include "safe/wipe.h"

#include <errno.h>

enum {
    WRITE_STEP = 16384 /* bytes written before the lock is handed over */
};

/* Returns how many units are known to be good. Only the first and last of a run of valid units can
 * be next to a wipe, so only those are checked for one. */
static size_t read_units(const struct rr_object *object, size_t first, uint8_t *to, size_t units)
{
    const size_t valid = rr_object_decode(object, first, to, units);

    if (valid == 0 || rr_object_is_suspect(object, first, to))
        return 0;
    return valid - rr_object_is_suspect(object, first + valid - 1,
                                        to + ((valid - 1) << object->code->unit_shift));
}

static int read_range(struct rr_object *object, size_t offset, uint8_t *to, size_t length)
{
    const unsigned shift = object->code->unit_shift;
    const size_t unit_size = rr_object_unit_size(object);

    while (length > 0) {
        const size_t skip = offset & (unit_size - 1);
        size_t done = 0;

        if (skip == 0 && length >= unit_size)
            done = read_units(object, offset >> shift, to, length >> shift) << shift;
        if (done == 0) {
            uint8_t unit[RR_UNIT_MAX];
            const int error = rr_object_fetch(object, offset >> shift, unit);

            if (error != 0)
                return error;
            done = rr_min(length, unit_size - skip);
            __builtin_memcpy(to, unit + skip, done);
        }
        offset += done;
        to += done;
        length -= done;
    }
    return 0;
}

/* Writes part of a unit, with the lock held. The rest of it comes from a checked copy, so that new
 * check bytes are never computed over a flipped bit. */
static int write_partial_unit(struct rr_object *object, size_t offset, const uint8_t *from,
                              size_t length)
{
    const size_t index = offset >> object->code->unit_shift;
    const size_t skip = offset & (rr_object_unit_size(object) - 1);
    const bool keeps_some = skip != 0 || offset + length < object->size;
    uint8_t unit[RR_UNIT_MAX] = {0};

    if (keeps_some && rr_object_repair(object, index, unit) != 0)
        return EBADMSG;
    __builtin_memcpy(unit + skip, from, length);
    if (!object->code->misses_tears) {
        rr_object_encode(object, index, unit, 1);
        return 0;
    }

    /* The fences keep the unit's stores between the two stores of the sequence counter, for
     * try_read() in repair.c. */
    const uint64_t sequence = rr_object_sequence(object);
    rr_heap_store(object->heap, object->block + RR_SAFE_SEQUENCE, sequence + 1);
    atomic_thread_fence(memory_order_release);
    rr_object_encode(object, index, unit, 1);
    atomic_thread_fence(memory_order_release);
    rr_heap_store(object->heap, object->block + RR_SAFE_SEQUENCE,
                  (sequence + 2) % RR_GUARD_LIMIT | RR_SAFE_FIRST_SEQUENCE);
    return 0;
}

/* Writes a partial unit, whole units and a partial unit, any of which may be empty, with the lock
 * held. */
static int write_step(struct rr_object *object, size_t offset, const uint8_t *from, size_t length)
{
    const unsigned shift = object->code->unit_shift;
    const size_t head = rr_min(length, -offset & (rr_object_unit_size(object) - 1));
    const size_t units = (length - head) >> shift;
    const size_t tail = head + (units << shift);

    if (head > 0 && write_partial_unit(object, offset, from, head) != 0)
        return EBADMSG;
    if (units > 0)
        rr_object_encode(object, (offset + head) >> shift, from + head, units);
    return tail < length ? write_partial_unit(object, offset + tail, from + tail, length - tail)
                         : 0;
}

/* A write that is to fail must do so before its first byte, so a last unit that it covers in part
 * is checked first. */
static int check_last_unit(struct rr_object *object, size_t offset, size_t end)
{
    const size_t start = rr_align_down(end, rr_object_unit_size(object));
    uint8_t unit[RR_UNIT_MAX];

    if (start == end || start <= offset || end == object->size)
        return 0;
    return rr_object_fetch(object, start >> object->code->unit_shift, unit);
}

int rr_object_write(struct rr_object *object, size_t offset, const uint8_t *from, size_t length)
{
    int error = check_last_unit(object, offset, offset + length);

    while (error == 0 && length > 0) {
        const size_t step = rr_min(length, WRITE_STEP - offset % RR_UNIT_MAX);

        rr_object_lock(object);
        error = write_step(object, offset, from, step);
        offset += step;
        from += step;
        length -= step;
        rr_object_unlock(object, length > 0);
    }
    return error;
}

static int open_range(struct rr_object *object, rrmm_heap_t *heap, rrmm_safe_t handle,
                      size_t offset, const void *buffer, size_t length)
{
    const int error = buffer == NULL && length > 0 ? EINVAL : rr_object_open(object, heap, handle);

    if (error != 0)
        return error;
    return offset > object->size || length > object->size - offset ? ERANGE : 0;
}

int rr_safe_read(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, void *to, size_t length)
{
    struct rr_object object;
    uint8_t scratch[RR_UNIT_MAX]; /* so that a short read that fails leaves `to` alone */
    int error = open_range(&object, heap, handle, offset, to, length);

    if (error == 0)
        error = read_range(&object, offset, length > sizeof scratch ? to : scratch, length);
    if (error == 0 && length > 0 && length <= sizeof scratch)
        __builtin_memcpy(to, scratch, length);
    return error;
}

int rr_safe_write(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, const void *from,
                  size_t length)
{
    struct rr_object object;
    const int error = open_range(&object, heap, handle, offset, from, length);

    return error != 0 ? error : rr_object_write(&object, offset, from, length);
}
