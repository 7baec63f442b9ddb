/*
 * A seal is a raw object of a heap (safe/raw.h), which holds
 *
 *     | record | the check data of the region | a word for each group | record |
 *
 * The record says what is sealed. A wrong one would send repairs into other memory, so each copy is
 * made of guarded words and has a checksum as well. A region inside the heap is recorded by its
 * offset, and so moves with the buffer.
 */
#ifndef RR_SEAL_RECORD_H
#define RR_SEAL_RECORD_H

#include "safe/raw.h"
#include "seal/region.h"

enum {
    RR_SEAL_INSIDE = 1 << 0,  /* the region is inside the heap */
    RR_SEAL_PROGRAM = 1 << 1, /* a segment of a loaded object */
    RR_SEAL_CODE = 1 << 2,
    RR_SEAL_TRACED = 1 << 3 /* the process was being traced when it was sealed */
};

#define RR_SEAL_SIZE_LIMIT RR_GUARD_LIMIT

/* Records and the groups' words are encoded for their offset plus this skew. To the search for a
 * lost header they then look like random bits, even with a flip or partly overwritten. */
#define RR_SEAL_SKEW UINT64_C(0x9E3779B97F4A7C15)

struct rr_seal {
    rrmm_heap_t *heap;
    rr_raw_t raw;
    struct rr_seal_region region;
    unsigned flags;
    /* These identify a library that may be unloaded (marker.h), and are otherwise 0. */
    uintptr_t marker;
    uint64_t serial;
};

/* The size of the raw object for a region of `size` bytes. */
uint64_t rr_seal_raw_size(size_t size);

/* Makes the raw object, and writes its records from the other fields of `seal`: 0, ENOMEM or
 * EBADMSG. The caller encodes the region, and then publishes the object or frees it. */
int rr_seal_begin(struct rr_seal *seal, uint64_t *handle);

/* Reads the record, and repairs both copies: 0 or EBADMSG. Needs the heap's lock. */
int rr_seal_load(struct rr_seal *seal, rrmm_heap_t *heap, rr_raw_t raw);

/* The stripes of a group that a scrub could not repair, and has reported. These need the lock. */
unsigned rr_seal_reported(const struct rr_seal *seal, size_t group);
void rr_seal_set_reported(const struct rr_seal *seal, size_t group, unsigned stripes);

/* Takes the heap's lock. It is defined in check.c, so that a static link of whatever makes seals
 * brings in the scrub's weak hooks as well. */
int rr_seal_free(rrmm_heap_t *heap, uint64_t handle);

#endif
