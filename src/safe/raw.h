/* Raw objects, in which seals and states keep their data: a block, a descriptor and a handle as a
 * safe object has, but no code. Their owner lays out the bytes, and scrubs them through the hooks
 * below. The calls here reject a safe object's handle with EINVAL, and the calls on safe objects
 * reject a raw one's. */
#ifndef RR_SAFE_RAW_H
#define RR_SAFE_RAW_H

#include "heap/heap.h"

/* The owner's bytes. The offset is a multiple of 16. */
typedef struct {
    uint64_t offset, size;
} rr_raw_t;

/* The size identifies the owner: a state's is odd, and a seal's is even. */
RR_INLINE bool rr_raw_is_state(rr_raw_t raw)
{
    return raw.size % 2 != 0;
}

/* The most bytes of heap that one takes, header included. */
uint64_t rr_raw_cost(uint64_t size);

/* These take the heap's lock. Nothing sees a new object until it is published, and rrmm_heap_attach
 * frees one that never was. */
int rr_raw_alloc(rrmm_heap_t *heap, uint64_t size, uint64_t *handle, rr_raw_t *raw);
void rr_raw_publish(rrmm_heap_t *heap, uint64_t handle, uint64_t size);

/* Corrects the handle: 0, EINVAL, ESTALE or EBADMSG. It may take the heap's lock. */
int rr_raw_open(rrmm_heap_t *heap, uint64_t *handle, rr_raw_t *raw);

/* These need the heap's lock. The first returns whether a block is a published seal. The second
 * also frees an object that is lost or unpublished. */
bool rr_raw_at(const rrmm_heap_t *heap, const rr_block_t *block, uint64_t *handle, rr_raw_t *raw);
int rr_raw_free_held(rrmm_heap_t *heap, uint64_t handle);

struct rr_raw_step {
    uint64_t position; /* below 2^40: 0 at first, and then as the last step left it */
    uint64_t bytes;    /* in: about the most work to do; out: the work done */
    bool done;         /* out: the scrub may go on to the next block */
    bool expired;      /* out: the same, and the object is to be freed */
};

/* An upper bound on the work of all steps over one undamaged object. A seal has 5,848 bytes or more
 * of check data for each 64 KiB. */
RR_INLINE uint64_t rr_raw_max_work(rr_raw_t raw)
{
    return raw.size * 45 / 4;
}

/* The hooks are weak, so that a program or a port without their owners need not link them. */

/* Under the heap's lock: 0, or EBADMSG for a loss that it has reported. */
__attribute__((weak)) RR_HIDDEN int rr_seal_scrub(rrmm_heap_t *heap, rr_raw_t raw,
                                                  struct rr_raw_step *step);
__attribute__((weak)) RR_HIDDEN int rr_state_scrub(rrmm_heap_t *heap, rr_raw_t raw,
                                                   struct rr_raw_step *step);

/* False if rrmm_heap_attach is to free the object. */
__attribute__((weak)) RR_HIDDEN bool rr_seal_survives_attach(rrmm_heap_t *heap, rr_raw_t raw);

/* Cleans up after interrupted calls on a state. */
__attribute__((weak)) RR_HIDDEN void rr_state_attach(rrmm_heap_t *heap, rr_raw_t raw);

#endif
