/* What the tests of safe objects share: heaps, objects with known contents, and a record of faults.
 */
#ifndef TEST_FIXTURE_H
#define TEST_FIXTURE_H

#include "check.h"
#include "safe/object.h"

#include <errno.h>
#include <string.h>

static inline rrmm_heap_t *new_heap(size_t size)
{
    rrmm_heap_t *heap = NULL;

    CHECK_EQ(rrmm_heap_create(&heap, size, 0), 0);
    return heap;
}

static inline rrmm_heap_stats_t stats_of(rrmm_heap_t *heap)
{
    rrmm_heap_stats_t stats;

    CHECK_EQ(rrmm_heap_stats(heap, &stats), 0);
    return stats;
}

static inline void fill_randomly(uint64_t *seed, uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)next_random(seed);
}

/* Makes an object of random bytes, and leaves them in `model` too. */
static inline rrmm_safe_t new_object(rrmm_heap_t *heap, rrmm_ecc_t ecc, uint8_t *model, size_t size)
{
    static uint64_t seed;
    rrmm_safe_t object;

    fill_randomly(&seed, model, size);
    CHECK_EQ(rrmm_safe_alloc_ex(heap, size, ecc, &object), 0);
    CHECK_EQ(rrmm_safe_write(heap, object, 0, model, size), 0);
    return object;
}

/* Whether the range can be read, and holds what `model` has at the same offsets. */
static inline bool holds(rrmm_heap_t *heap, rrmm_safe_t object, const uint8_t *model, size_t offset,
                         size_t length)
{
    uint8_t *const bytes = malloc(length + 1);

    CHECK(bytes != NULL);
    bytes[length] = 0xee;
    const int error = rrmm_safe_read(heap, object, offset, bytes, length);
    CHECK(error != 0 || memcmp(bytes, model + offset, length) == 0);
    CHECK_EQ(bytes[length], 0xee);
    free(bytes);
    return error == 0;
}

/* Where an object lies, for a test to damage it. */
static inline struct rr_object insides(rrmm_heap_t *heap, rrmm_safe_t handle)
{
    struct rr_object object;

    CHECK_EQ(rr_object_open(&object, heap, handle), 0);
    return object;
}

static inline uint8_t *descriptor_of(const struct rr_object *object)
{
    return rr_object_bytes(object->heap, object->block);
}

/* Damages one unit in a way that its code refuses. */
static inline void ruin(const struct rr_object *object, size_t unit)
{
    static const uint8_t noise[][2] = {{0xff, 0xa5}, {0x03, 0}, {0, 0x16}, {0x0f, 0x78}};

    *rr_object_address(object, 0, unit) ^= noise[object->code_id][0];
    *rr_object_address(object, 1, unit) ^= noise[object->code_id][1];
}

struct faults {
    size_t count;
    rrmm_fault_t last;
};

static inline void note_fault(rrmm_heap_t *heap, const rrmm_fault_t *fault, void *data)
{
    struct faults *const faults = data;

    (void)heap;
    faults->count++;
    faults->last = *fault;
}

/* Checks that just this fault was reported since the last look. */
static inline void expect_fault(struct faults *faults, const void *address, rrmm_fault_kind_t kind,
                                rrmm_fault_outcome_t outcome)
{
    CHECK_EQ(faults->count, 1);
    CHECK(faults->last.address == address);
    CHECK_EQ(faults->last.kind, kind);
    CHECK_EQ(faults->last.outcome, outcome);
    faults->count = 0;
}

#endif
