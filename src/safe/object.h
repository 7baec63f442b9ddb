/*
 * Declarations that the calls on safe objects share. layout.h shows an object.
 *
 * Whoever changes a unit, to write or to repair it, holds the object's lock. Readers and scrubbers
 * do not: the error-correcting code tells them that a copy is good. A bad copy may be merely torn,
 * so only what is still bad under the lock is a fault. The heap's lock keeps an object in place for
 * a scrubber. Since a scrubber holds that lock, it never blocks on the object's.
 */
#ifndef RR_SAFE_OBJECT_H
#define RR_SAFE_OBJECT_H

#include "ecc/code.h"
#include "safe/descriptor.h"

#include <rrmm/safe.h>

/* Which lock protects an object. Where one flip can break a lock, objects share the heap's, so that
 * one word is exposed instead of one for each object. */
enum rr_locking {
    RR_LOCKING_OWN,
    RR_LOCKING_HEAP,
    RR_LOCKING_NONE /* in a heap for one thread, or where the caller holds the shared lock already
                     */
};

/* An open object, for one call. It is on the stack, so flips in the heap cannot affect it. */
struct rr_object {
    rrmm_heap_t *heap;
    uint64_t block, tag;
    const struct rr_code *code;
    unsigned code_id; /* its code's ID */
    size_t size, stride;
    uint8_t *data;
    enum rr_locking locking; /* what rr_object_lock took */
    unsigned *naps;          /* set by a scrub, which holds the heap's lock: see rr_lock_poll */
    bool busy;               /* the scrub found the object locked, and must come back */
    bool stuck;              /* a repair failed since the lock was taken */
};

/* For a descriptor of an object that has data. */
struct rr_object rr_object_at(rrmm_heap_t *heap, uint64_t block,
                              const struct rr_descriptor *descriptor);

/* Corrects a handle, and finds and repairs the descriptor that has its tag XOR `kind`, which is 0
 * or RR_TAG_RAW: 0, EINVAL, ESTALE or EBADMSG. For an object that is lost but can be freed, it
 * returns 0 and a special info word. */
int rr_object_find(rrmm_heap_t *heap, uint64_t *handle, uint64_t kind, struct rr_descriptor *found);

/* The same, but it reports a lost object and returns EBADMSG. */
int rr_object_find_usable(rrmm_heap_t *heap, uint64_t *handle, uint64_t kind,
                          struct rr_descriptor *found);
int rr_object_open(struct rr_object *object, rrmm_heap_t *heap, rrmm_safe_t handle);

/* rr_object_find remembers the last damage that it had to walk the heap for. Any call that may have
 * rebuilt a corrupt header calls this before it releases the lock. */
void rr_object_forget_damage(rrmm_heap_t *heap);

/* rr_object_begin allocates a block with RR_SAFE_INFO_UNOWNED, which scrubs skip. rr_object_publish
 * stores its real descriptor and, with `trim`, frees what the block has to spare. Both take the
 * heap's lock. rr_object_release frees the block, and needs the lock held. */
int rr_object_begin(rrmm_heap_t *heap, const rr_request_t *request, uint64_t kind,
                    uint64_t *handle);
void rr_object_publish(rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *descriptor,
                       bool trim);
int rr_object_release(rrmm_heap_t *heap, uint64_t block, uint64_t tag);

/* rr_object_make is rr_object_begin for an object with a code. rr_object_clear zeroes its units
 * from `first` on. */
int rr_object_make(struct rr_object *object, rrmm_safe_t *handle, rrmm_heap_t *heap,
                   unsigned code_id, size_t size);
void rr_object_clear(const struct rr_object *object, size_t first);

/* Only for a scrub does rr_object_lock fail, and set `busy`. With `more`, the caller will lock
 * again at once, so a waiter goes first. */
bool rr_object_lock(struct rr_object *object);
void rr_object_unlock(struct rr_object *object, bool more);

/* Repairs the lock and the sequence counter, for a scrub. */
void rr_object_scrub_lock(struct rr_object *object);

/* The sequence counter, reset if it is lost. Needs the lock. */
uint64_t rr_object_sequence(struct rr_object *object);

/* Copies out one unit, repairing it if need be: 0 or EBADMSG. The first needs the lock, and the
 * second takes it if the unit stays bad. */
int rr_object_repair(struct rr_object *object, size_t unit, uint8_t *to);
int rr_object_fetch(struct rr_object *object, size_t unit, uint8_t *to);

/* Checks and repairs the units from `*next` towards `end`, skipping any that are lost: 0, or
 * EBADMSG for one that was not yet poisoned. It advances `*next`, and stops if the object is busy
 * or once it has met as many bad units as `*repairs`, which it counts down. */
int rr_object_scrub(struct rr_object *object, size_t *next, size_t end, size_t *repairs);

/* The public calls, without their fast paths. */
int rr_safe_read(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, void *to, size_t length);
int rr_safe_write(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, const void *from,
                  size_t length);

/* rrmm_safe_write, for a range that is known to be inside the object. */
int rr_object_write(struct rr_object *object, size_t offset, const uint8_t *from, size_t length);

RR_INLINE uint8_t *rr_object_bytes(const rrmm_heap_t *heap, uint64_t offset)
{
    return (uint8_t *)heap + (size_t)offset;
}

RR_INLINE rr_lock_t *rr_object_lock_at(const rrmm_heap_t *heap, uint64_t block)
{
    return (rr_lock_t *)(void *)rr_object_bytes(heap, block + RR_SAFE_LOCK);
}

/* Chooses the lock by the heap's flags. */
RR_INLINE enum rr_locking rr_object_locking(uint64_t flags)
{
    if ((flags & RRMM_HEAP_SINGLE_THREAD) != 0)
        return RR_LOCKING_NONE;
    return RR_LOCK_SURVIVES_FLIPS && (flags & RRMM_HEAP_PRIORITY_INHERIT) == 0 ? RR_LOCKING_OWN
                                                                               : RR_LOCKING_HEAP;
}

/* A writer marks the object's lock word even where another lock is used, so that rrmm_heap_attach
 * knows which objects may have torn units. That call sees the stores as a signal handler would, so
 * compiler fences are enough. */
RR_INLINE void rr_object_mark(rr_lock_t *lock, uint64_t state)
{
    atomic_signal_fence(memory_order_seq_cst);
    atomic_store_explicit(&lock->word, state, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
}

RR_INLINE struct rr_descriptor rr_object_descriptor(const struct rr_object *object)
{
    return (struct rr_descriptor){object->tag, rr_safe_info(object->code_id, object->size)};
}

RR_INLINE size_t rr_object_unit_size(const struct rr_object *object)
{
    return (size_t)1 << object->code->unit_shift;
}

/* How many units hold the object's bytes. The last may be padded. */
RR_INLINE size_t rr_object_units(const struct rr_object *object)
{
    return (object->size + rr_object_unit_size(object) - 1) >> object->code->unit_shift;
}

/* A unit's bytes in one plane: how many, and where. */
RR_INLINE size_t rr_object_width(const struct rr_object *object, size_t plane)
{
    return plane == 0 ? rr_object_unit_size(object) : object->code->check_size;
}

RR_INLINE uint8_t *rr_object_address(const struct rr_object *object, size_t plane, size_t unit)
{
    return object->data + plane * object->stride + unit * rr_object_width(object, plane);
}

/* Whether the object has all its three copies in one word. */
RR_INLINE bool rr_object_is_packed(const struct rr_object *object)
{
    return object->stride == RR_SAFE_PACKED_STRIDE && object->code_id == RR_SAFE_TMR;
}

/* The filler bytes after the first two such copies repeat each copy's first byte, for
 * rr_object_is_wiped. */
RR_INLINE void rr_object_write_fillers(const struct rr_object *object)
{
    for (size_t plane = 0; plane < 2 && rr_object_is_packed(object); plane++)
        for (size_t filler = object->size; filler < RR_SAFE_PACKED_STRIDE; filler++)
            *rr_object_address(object, plane, filler) = *rr_object_address(object, plane, 0);
}

RR_INLINE void rr_object_encode(const struct rr_object *object, size_t unit, const uint8_t *from,
                                size_t units)
{
    object->code->encode(rr_object_address(object, 0, unit), rr_object_address(object, 1, unit),
                         from, units);
    if (unit == 0)
        rr_object_write_fillers(object);
}

RR_INLINE size_t rr_object_decode(const struct rr_object *object, size_t unit, uint8_t *to,
                                  size_t units)
{
    return object->code->decode(to, rr_object_address(object, 0, unit),
                                rr_object_address(object, 1, unit), units);
}

/* A private copy of one unit in all its planes. */
struct rr_unit {
    uint8_t plane[RR_PLANES_MAX][RR_UNIT_MAX];
};

void rr_object_copy_out(const struct rr_object *object, size_t unit, struct rr_unit *copy);

#endif
