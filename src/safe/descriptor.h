/* An object's descriptor: its tag and info word, and the redundant words that protect them
 * (layout.h). They change under the heap's lock, in an order that a reset may interrupt anywhere:
 * the store of the info word commits the change. */
#ifndef RR_SAFE_DESCRIPTOR_H
#define RR_SAFE_DESCRIPTOR_H

#include "heap/heap.h"
#include "safe/handle.h"
#include "safe/layout.h"

struct rr_descriptor {
    uint64_t tag, info;
};

/* The tag of a lost object whose real tag is lost too. It matches any handle. */
#define RR_TAG_UNKNOWN UINT64_C(2)

/* What a heap needs to recognise safe blocks whose headers are lost. */
extern RR_HIDDEN const rr_heap_object_finder_t rr_safe_object_finder;

/* These only read, and accept arbitrary bytes. */

/* Reads the descriptor in a payload of at most `room` bytes, correcting what damage it can. If it
 * fails, the info word is RR_SAFE_INFO_LOST, and the tag may be RR_TAG_UNKNOWN. */
bool rr_descriptor_read(const rrmm_heap_t *heap, uint64_t block, uint64_t room,
                        struct rr_descriptor *found);

/* Searches `room` bytes for the trailer of an object that has neither header nor descriptor. */
bool rr_descriptor_search(const rrmm_heap_t *heap, uint64_t block, uint64_t room, uint64_t tag,
                          struct rr_descriptor *found);

/* The bytes of payload that it needs. */
uint64_t rr_descriptor_footprint(uint64_t block, const struct rr_descriptor *descriptor);

/* These need the heap's lock. */

void rr_descriptor_store(rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *descriptor);

/* Replaces the info word by an RR_SAFE_INFO_ value, and erases the redundant words from which a
 * repair would restore it. */
void rr_descriptor_unpublish(rrmm_heap_t *heap, uint64_t block,
                             const struct rr_descriptor *descriptor, uint64_t info);

/* Repairs and reports each word that differs, except the lock and the sequence counter. */
void rr_descriptor_repair(rrmm_heap_t *heap, uint64_t block,
                          const struct rr_descriptor *descriptor);

#endif
