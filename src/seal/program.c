/* Seals the program: lists its segments, skips those that the heap already has seals for, and seals
 * the rest. The loader's locks and the heap's are never held together. */
#include "heap/walk.h"
#include "os/patch.h"
#include "os/proc.h"
#include "seal/host.h"
#include "seal/marker.h"
#include "seal/segment.h"

#include <errno.h>
#include <rrmm/seal.h>
#include <stdlib.h>

enum {
    FIRST_CAPACITY = 64
};

struct part {
    struct rr_seal seal;
    uint64_t handle; /* of the seal that this call is making, or 0 */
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
    rr_marker_t marker = {0};

    if (object->may_unload && !rr_marker_place(object, &marker))
        return ENOTSUP;
    for (size_t i = 0; i < image.count; i++) {
        if (!rr_segment_of(&image, i, &segment))
            continue;
        if (parts->count == parts->room) {
            const size_t room = rr_max(2 * parts->room, FIRST_CAPACITY);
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
                                   .marker = marker.address,
                                   .serial = marker.serial}};
    }
    return 0;
}

/* If the block is a seal of the program, marks its part as sealed; or frees it, if its library has
 * been unloaded. */
static void match_block(struct parts *parts, const rr_block_t *block)
{
    struct rr_seal seal;
    uint64_t handle;
    rr_raw_t raw;

    if (!rr_raw_at(parts->heap, block, &handle, &raw) ||
        rr_seal_load(&seal, parts->heap, raw) != 0 || (seal.flags & RR_SEAL_PROGRAM) == 0)
        return;
    for (struct part *part = parts->list; part < parts->list + parts->count; part++) {
        if (part->seal.region.start == seal.region.start && part->seal.serial == seal.serial) {
            part->is_sealed = true;
            return;
        }
    }
    if (rr_seal_is_unloaded(&seal)) /* if this fails, a scrub tries again */
        (void)rr_raw_free_held(parts->heap, handle);
}

static int find_sealed(struct parts *parts)
{
    rrmm_heap_t *const heap = parts->heap;
    rr_heap_walk_t walk = rr_heap_walk_start();
    rr_block_t block;
    int error = rr_heap_lock(heap);

    if (error != 0)
        return error;
    while ((error = rr_heap_walk_step(heap, &walk, &block)) == 0) {
        walk.at = rr_heap_next_in_use(heap, &block);
        match_block(parts, &block);
    }
    if (!walk.unlocked)
        rr_heap_unlock(heap);
    return error == EINVAL ? 0 : EBADMSG; /* EINVAL means the end of the heap */
}

/* If the library is unloaded meanwhile, the bytes read do not matter: its marker is gone too, so
 * the seal is never used. */
static int encode(const struct rr_seal *seal, uint8_t *copy)
{
    for (size_t number = 0; number < rr_seal_region_groups(seal->region.size); number++) {
        struct rr_group group = rr_seal_region_group(&seal->region, number);

        if (seal->marker != 0) {
            const int error = rr_os_peek(copy, (uintptr_t)group.data, group.size);

            if (error != 0)
                return rr_seal_is_unloaded(seal) ? 0 : error;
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
            rr_raw_publish(parts->heap, part->handle, part->seal.raw.size);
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
