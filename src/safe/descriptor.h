/* An object's tag and shape, in all the words that hold them.  They change under the heap's lock,
 * and in such an order that a call may stop anywhere: the shape decides. */
#ifndef RR_SAFE_DESCRIPTOR_H
#define RR_SAFE_DESCRIPTOR_H

#include "heap/heap.h"
#include "safe/handle.h"
#include "safe/layout.h"

struct rr_descriptor {
    uint64_t tag, info;
};

/* The tag of a lost object whose own is lost too.  It stands for any. */
#define RR_TAG_UNKNOWN UINT64_C(2)

/* What a heap needs to tell safe blocks whose headers are lost. */
extern RR_HIDDEN const rr_heap_object_finder_t rr_safe_object_finder;

/* These only read, and may be shown any bytes. */

/* Makes out the descriptor in a payload of `room` bytes or less, through whatever damage it can.
 * If it fails, the shape is RR_SAFE_INFO_LOST, and the tag may be RR_TAG_UNKNOWN. */
bool rr_descriptor_read(const rrmm_heap_t *heap, uint64_t block, uint64_t room,
                        struct rr_descriptor *found);

/* Looks everywhere for the trailer of an object that has neither header nor descriptor. */
bool rr_descriptor_search(const rrmm_heap_t *heap, uint64_t block, uint64_t room, uint64_t tag,
                          struct rr_descriptor *found);

/* The bytes of payload that it needs. */
uint64_t rr_descriptor_footprint(uint64_t block, const struct rr_descriptor *descriptor);

/* These need the heap's lock. */

void rr_descriptor_store(rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *descriptor);

/* Replaces the shape by one without units, and erases the words that would bring it back. */
void rr_descriptor_unpublish(rrmm_heap_t *heap, uint64_t block,
                             const struct rr_descriptor *descriptor, uint64_t info);

/* Repairs and reports each word that differs, but for the lock and the stamp. */
void rr_descriptor_repair(rrmm_heap_t *heap, uint64_t block,
                          const struct rr_descriptor *descriptor);

#endif
