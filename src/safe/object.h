/*
 * A safe object is one block of a heap: a descriptor, then the planes of its code.
 *
 *     0       8      16      24    32
 *     +-------+------+-------+-----+---------------+---------------+ - - - - - - - +
 *     | stamp | lock | shape | tag | data          | check bytes   | third copy
 *     +-------+------+-------+-----+---------------+---------------+ - - - - - - - +
 *                                  |<-- stride --->|
 *
 * All but the lock are guarded words.  `tag` is that of the handle, and 0 once the object is freed.
 * `shape` is the size times 4, plus the number of the code.  `stamp` is odd while part of a unit is
 * being written, under a code that misses tears.
 *
 * Whoever changes a unit, to write or to repair it, holds the object's lock.  Readers and scrubbers
 * do not: the code itself tells them that a copy is good.  A bad copy may be merely torn, so only
 * what is still bad under the lock is a fault.  The heap's lock keeps an object in place for a
 * scrubber, and is taken before the object's.
 */
#ifndef RR_SAFE_OBJECT_H
#define RR_SAFE_OBJECT_H

#include "ecc/code.h"
#include "heap/heap.h"
#include "safe/handle.h"

#include <rrmm/safe.h>

enum {
    RR_SAFE_STAMP = 0,
    RR_SAFE_LOCK = 8,
    RR_SAFE_SHAPE = 16,
    RR_SAFE_TAG = 24,
    RR_SAFE_DESCRIPTOR_SIZE = RR_HEAP_DESCRIPTOR
};

/* The control block's spare words. */
enum {
    RR_SAFE_SERIAL = RR_HEAP_SPARE,                   /* of the newest object, or 0 */
    RR_SAFE_PASSES = RR_HEAP_SPARE + RR_HEAP_WORD,    /* scrub passes finished */
    RR_SAFE_LOSSES = RR_HEAP_SPARE + 2 * RR_HEAP_WORD /* scrub steps that gave EBADMSG */
};

enum {
    RR_SAFE_CODE_BITS = 2, /* a code's number is its rrmm_ecc_t less RRMM_ECC_CRC */
    RR_SAFE_CODE_MASK = (1 << RR_SAFE_CODE_BITS) - 1,
    RR_SAFE_PAGE = 4096 /* a tmr object this large has pages of this size to itself */
};

#define RR_SAFE_SIZE_LIMIT (RR_GUARD_LIMIT >> RR_SAFE_CODE_BITS)

/* What one call knows of an object.  It lies on the stack, out of the reach of flips in the heap.
 */
struct rr_object {
    rrmm_heap_t *heap;
    uint64_t block;
    const struct rr_code *code;
    unsigned number; /* of the code */
    size_t size, stride;
    rr_lock_t *lock; /* the one that rr_object_lock took, if any */
    bool heap_held;  /* the caller holds the heap's lock */
    bool stuck;      /* a repair under this hold of the lock did not take */
};

/* The multiple of which the data's address should be, and the size of the whole payload.  The size
 * is below RR_SAFE_SIZE_LIMIT. */
size_t rr_object_alignment(unsigned number, uint64_t size);
uint64_t rr_object_footprint(unsigned number, uint64_t size);

struct rr_object rr_object_at(rrmm_heap_t *heap, uint64_t block, unsigned number, size_t size);

/* Reads the shape of the object in a payload of at most `room` bytes: 0 or EBADMSG. */
int rr_object_load(struct rr_object *object, rrmm_heap_t *heap, uint64_t block, uint64_t room);

/* Corrects a handle and checks that its object lives: 0, EINVAL, ESTALE or EBADMSG.  `room` is what
 * the heap holds from there on. */
int rr_object_find(rrmm_heap_t *heap, uint64_t *handle, uint64_t *room);

/* Both of those. */
int rr_object_open(struct rr_object *object, rrmm_heap_t *heap, rrmm_safe_t handle);

/* With `more`, the caller will be straight back. */
void rr_object_lock(struct rr_object *object);
void rr_object_unlock(struct rr_object *object, bool more);

/* Copies out one unit, repairing it if need be: 0 or EBADMSG.  The first needs the lock, and the
 * second takes it if the unit stays bad. */
int rr_object_mend(struct rr_object *object, size_t unit, uint8_t *to);
int rr_object_fetch(struct rr_object *object, size_t unit, uint8_t *to);

/* Checks and repairs the units from `*next` towards `end`, past any that are lost: 0 or EBADMSG. It
 * advances `*next`, and stops once it has met as many bad units as `*repairs`, which it counts
 * down. */
int rr_object_scrub(struct rr_object *object, size_t *next, size_t end, size_t *repairs);

/* The stamp, made anew if it is lost.  Needs the lock. */
uint64_t rr_object_stamp(struct rr_object *object);

/* The public calls, without their short way. */
int rr_safe_read(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, void *to, size_t length);
int rr_safe_write(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, const void *from,
                  size_t length);

/* rrmm_safe_write, for a range that is known to be inside the object. */
int rr_object_write(struct rr_object *object, size_t offset, const uint8_t *from, size_t length);

RR_INLINE uint8_t *rr_object_bytes(const rrmm_heap_t *heap, uint64_t offset)
{
    return (uint8_t *)heap + (size_t)offset;
}

RR_INLINE rr_lock_t *rr_object_lock_at(const rrmm_heap_t *heap, uint64_t offset)
{
    return (rr_lock_t *)(void *)rr_object_bytes(heap, offset);
}

/* The lock that covers an object, or NULL in a heap for one thread.  Where a flip breaks a lock,
 * objects share the heap's: one exposed word instead of one each. */
RR_INLINE rr_lock_t *rr_object_lock_of(const rrmm_heap_t *heap, uint64_t block)
{
    const uint64_t flags = rr_heap_glance(heap, RR_HEAP_FLAGS);

    /* If the flags have a flipped bit, it does no harm to lock. */
    if ((flags & RRMM_HEAP_SINGLE_THREAD) != 0 && flags < RR_HEAP_FLAGS_LIMIT)
        return NULL;
    return rr_object_lock_at(heap, RR_LOCK_SURVIVES_FLIPS ? block + RR_SAFE_LOCK : RR_HEAP_LOCK);
}

RR_INLINE size_t rr_object_unit_size(const struct rr_object *object)
{
    return (size_t)1 << object->code->unit_shift;
}

/* How many units hold the object's bytes.  The last may be padded. */
RR_INLINE size_t rr_object_units(const struct rr_object *object)
{
    return (object->size + rr_object_unit_size(object) - 1) >> object->code->unit_shift;
}

/* A unit's bytes in one plane: how many, and where. */
RR_INLINE size_t rr_object_width(const struct rr_object *object, size_t plane)
{
    return plane == 0 ? rr_object_unit_size(object) : object->code->check_size;
}

RR_INLINE uint8_t *rr_object_place(const struct rr_object *object, size_t plane, size_t unit)
{
    return rr_object_bytes(object->heap, object->block + RR_SAFE_DESCRIPTOR_SIZE) +
           plane * object->stride + unit * rr_object_width(object, plane);
}

RR_INLINE void rr_object_encode(const struct rr_object *object, size_t unit, const uint8_t *from,
                                size_t units)
{
    object->code->encode(rr_object_place(object, 0, unit), rr_object_place(object, 1, unit), from,
                         units);
}

RR_INLINE size_t rr_object_decode(const struct rr_object *object, size_t unit, uint8_t *to,
                                  size_t units)
{
    return object->code->decode(to, rr_object_place(object, 0, unit),
                                rr_object_place(object, 1, unit), units);
}

#endif
