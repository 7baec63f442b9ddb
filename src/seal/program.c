/* Seals the program: lists its segments, strikes out those that the heap has seals for, and makes
 * the rest.  The loader's locks and the heap's are never held together. */
#include "os/objects.h"
#include "os/patch.h"
#include "os/proc.h"
#include "seal/host.h"
#include "seal/segment.h"

#include <errno.h>
#include <rrmm/seal.h>
#include <stdlib.h>

enum {
    FIRST_ROOM = 64,
    WALK_STEP = 128 /* blocks passed under one hold of the lock */
};

struct part {
    struct rr_seal seal;
    uint64_t handle; /* once this call has begun it */
    bool is_sealed;  /* by an earlier call */
};

struct parts {
    rrmm_heap_t *heap;
    unsigned flags;
    struct part *list;
    size_t count, room;
};

static int list_segments(const struct rr_os_object *object, void *context)
{
    struct parts *const parts = context;
    const struct rr_image image = {object->bias, object->headers, object->count};
    struct rr_segment segment;

    for (size_t i = 0; i < image.count; i++) {
        if (!rr_segment_of(&image, i, &segment))
            continue;
        if (parts->count == parts->room) {
            const size_t room = rr_max(2 * parts->room, FIRST_ROOM);
            struct part *const list = realloc(parts->list, room * sizeof *list);

            if (list == NULL)
                return ENOMEM;
            parts->list = list;
            parts->room = room;
        }
        parts->list[parts->count++] =
            (struct part){.seal = {.heap = parts->heap,
                                   .region = {.start = segment.start, .size = segment.size},
                                   .flags = parts->flags | (segment.is_code ? RR_SEAL_CODE : 0),
                                   .marker = object->marker,
                                   .serial = object->serial}};
    }
    return 0;
}

/* Says whether it has freed the block: the seal of a library that is gone. */
static bool meet(struct parts *parts, const rr_block_t *block)
{
    struct rr_seal seal;
    uint64_t handle;
    rr_raw_t raw;

    if (!rr_raw_at(parts->heap, block, &handle, &raw) ||
        rr_seal_load(&seal, parts->heap, raw) != 0 || (seal.flags & RR_SEAL_PROGRAM) == 0)
        return false;
    for (struct part *part = parts->list; part < parts->list + parts->count; part++) {
        if (part->seal.region.start == seal.region.start && part->seal.serial == seal.serial) {
            part->is_sealed = true;
            return false;
        }
    }
    return rr_seal_is_gone(&seal) && rr_raw_free_held(parts->heap, handle) == 0;
}

/* Lets go of the lock only at a block in use, and starts again, with longer steps, if that has been
 * freed meanwhile.  After freeing one itself, it goes back to the last that it passed. */
static int find_sealed(struct parts *parts)
{
    rrmm_heap_t *const heap = parts->heap;
    uint64_t at = RR_HEAP_FIRST, kept = RR_HEAP_FIRST;
    size_t step = WALK_STEP, passed = 0;
    rr_block_t block;
    int error = rr_heap_lock(heap);

    if (error != 0)
        return error;
    while ((error = rr_heap_describe(heap, at, &block)) == 0) {
        if (block.kind != RR_BLOCK_FREE && meet(parts, &block)) {
            at = kept;
        } else if (block.kind == RR_BLOCK_FREE || ++passed < step) {
            kept = block.kind == RR_BLOCK_FREE ? kept : at;
            at += block.size + RR_HEAP_WORD;
        } else {
            passed = 0;
            rr_heap_hand_over(heap);
            if (rr_heap_lock(heap) != 0)
                return EBADMSG;
            if (rr_heap_describe(heap, at, &block) != 0 || block.kind == RR_BLOCK_FREE) {
                at = RR_HEAP_FIRST;
                step *= 2;
            }
            kept = RR_HEAP_FIRST;
        }
    }
    rr_heap_unlock(heap);
    return error == EINVAL ? 0 : EBADMSG; /* the sentinel is outside the blocks */
}

/* What is read of a library that has gone does not matter: its marker has gone too. */
static int encode(const struct rr_seal *seal, uint8_t *copy)
{
    for (size_t number = 0; number < rr_seal_region_groups(seal->region.size); number++) {
        struct rr_group group = rr_seal_region_group(&seal->region, number);

        if (seal->marker != 0) {
            const int error = rr_os_peek(copy, (uintptr_t)group.data, group.size);

            if (error != 0)
                return rr_seal_is_gone(seal) ? 0 : error;
            group.data = copy;
        }
        rr_group_encode(&group);
    }
    return 0;
}

static int seal_the_rest(const struct parts *parts)
{
    struct part *const end = parts->list + parts->count;
    uint8_t *const copy = malloc(RR_SEAL_REGION_GROUP);
    int error = copy == NULL ? ENOMEM : 0;

    for (struct part *part = parts->list; part < end && error == 0; part++) {
        uint64_t handle = 0;

        error = part->is_sealed ? 0 : rr_seal_begin(&part->seal, &handle);
        part->handle = error == 0 ? handle : 0;
    }
    for (const struct part *part = parts->list; part < end && error == 0; part++)
        error = part->handle == 0 ? 0 : encode(&part->seal, copy);
    for (const struct part *part = parts->list; part < end; part++) {
        if (part->handle != 0 && error == 0)
            rr_raw_show(parts->heap, part->handle, part->seal.raw.size);
        else if (part->handle != 0)
            (void)rr_seal_free(parts->heap, part->handle);
    }
    free(copy);
    return error;
}

int rrmm_seal_program(rrmm_heap_t *heap)
{
    if (heap == NULL)
        return EINVAL;

    const int saved = errno;
    rr_proc_status_t status;
    const bool is_traced = rr_proc_own_status(&status) && status.tracer != 0;
    struct parts parts = {.heap = heap,
                          .flags = RR_SEAL_PROGRAM | (is_traced ? RR_SEAL_TRACED : 0)};

    int error = rr_os_objects(list_segments, &parts);
    if (error == 0)
        error = find_sealed(&parts);
    if (error == 0)
        error = seal_the_rest(&parts);
    free(parts.list);
    errno = saved;
    return error;
}
