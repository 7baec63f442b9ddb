/* A busy heap to ruin: plain blocks, safe objects under every code, holes, and a retired block. And
 * the judge of what a scrub must have saved. */
#ifndef TEST_HEAP_SCENE_H
#define TEST_HEAP_SCENE_H

#include "heap/heap.h"
#include "model.h"
#include "safe/handle.h"

#include <rrmm/safe.h>

enum {
    SCENE_OBJECTS = 8,
    SCENE_OBJECT_SIZE = 200,
    SCENE_VAST = 32, /* times that, so that objects span pages */
    SCENE_PAGE = 4096
};

typedef enum {
    ZEROS,
    ONES,
    NOISE,
    PATTERNS,
    WORD_BEFORE,
    WORD_AFTER,
    BURST
} pattern_t;

typedef struct {
    model_t model;
    rrmm_safe_t objects[SCENE_OBJECTS];
    bool vast;
    uint64_t retired;
    /* Set by scene_excuse. */
    bool block_may_go[MODEL_SLOTS], object_may_go[SCENE_OBJECTS];
    uint64_t may_retire;
} scene_t;

static inline bool is_thorough(void)
{
    return getenv("THOROUGH") != NULL;
}

static inline void ruin(void *start, size_t size, pattern_t pattern, uint64_t *seed)
{
    for (size_t i = 0; i < size; i += 8) {
        const uint64_t word = pattern == NOISE ? next_random(seed) : pattern == ONES ? ~0ULL : 0;
        memcpy((unsigned char *)start + i, &word, 8);
    }
}

static inline uint64_t offset_in(const rrmm_heap_t *heap, const void *ptr)
{
    return (uintptr_t)ptr - (uintptr_t)heap;
}

static inline size_t object_size(const scene_t *scene, size_t index)
{
    return (SCENE_OBJECT_SIZE - index * 23) * (scene->vast ? SCENE_VAST : 1);
}

static inline rrmm_ecc_t object_code(size_t index)
{
    return (rrmm_ecc_t)(RRMM_ECC_CRC + index % 4);
}

static inline void retire_a_block(rrmm_heap_t *heap)
{
    void *block = rrmm_heap_alloc(heap, 40);

    CHECK(block != NULL);
    CHECK_EQ(rr_heap_mark_faulty_held(heap, offset_in(heap, block), RR_BLOCK_PLAIN), 0);
    CHECK_EQ(rrmm_heap_free(heap, block), 0);
}

/* The model's blocks take up about a third of the buffer. */
static inline scene_t scene_in(void *buffer, size_t size, unsigned flags, uint64_t seed)
{
    CHECK_GE(size, RRMM_HEAP_MIN_SIZE);
    scene_t scene = {.model = {.heap = heap_in(memset(buffer, 0, size), size, flags),
                               .seed = seed,
                               .largest = size / 24},
                     .vast = size > 128 * KIB};
    rrmm_heap_t *const heap = scene.model.heap;
    unsigned char bytes[SCENE_OBJECT_SIZE * SCENE_VAST];

    for (size_t i = 0; i < SCENE_OBJECTS; i++) {
        model_run(&scene.model, 20);
        CHECK_EQ(
            rrmm_safe_alloc_ex(heap, object_size(&scene, i), object_code(i), &scene.objects[i]), 0);
        memset(bytes, (int)i + 1, sizeof bytes);
        CHECK_EQ(rrmm_safe_write(heap, scene.objects[i], 0, bytes, object_size(&scene, i)), 0);
        if (i == SCENE_OBJECTS / 2)
            retire_a_block(heap);
    }
    model_run(&scene.model, 200);
    scene.retired = stats_of(heap).retired;
    return scene;
}

/* Call it before ruining these bytes: it notes what may go with them. A word or two may cost the
 * object in whose payload it lies, unless that is under tmr. More may cost every block with its
 * header among them too, but for a free one that reaches beyond. A plain block that is hit keeps
 * its place, and the model gives up checking its contents. */
static inline void scene_excuse(scene_t *scene, uint64_t from, uint64_t to)
{
    rrmm_heap_t *const heap = scene->model.heap;
    rr_block_t block;

    for (uint64_t at = RR_HEAP_FIRST; at < to + 8 && rr_heap_describe(heap, at, &block) == 0;
         at += block.size + 8) {
        const bool hit = at < to && at + block.size > from;
        const bool beheaded = to - from > 16 && at - 8 >= from;
        if (beheaded && (block.kind != RR_BLOCK_FREE || at + block.size <= to))
            scene->may_retire += block.size + 8;
        if (block.kind == RR_BLOCK_RETIRED && hit && at - 8 >= from)
            scene->may_retire += !beheaded; /* with nothing to say that it was, it is news */
        for (size_t i = 0; i < MODEL_SLOTS && (hit || beheaded); i++) {
            slot_t *slot = &scene->model.slots[i];
            if (offset_in(heap, slot->ptr) != at)
                continue;
            scene->block_may_go[i] = beheaded;
            if (hit)
                slot->size = from > at ? rr_min(slot->size, (size_t)(from - at)) : 0;
        }
        for (size_t i = 0; i < SCENE_OBJECTS && (hit || beheaded); i++) {
            if (rr_handle_offset(scene->objects[i].bits) != at ||
                (to - from <= 16 && object_code(i) == RRMM_ECC_TMR))
                continue;
            scene->object_may_go[i] = true;
            scene->may_retire += beheaded ? 0 : block.size + 8;
        }
    }
}

static inline bool scene_may_lose(const scene_t *scene)
{
    return scene->may_retire != 0;
}

static inline void judge_objects(const scene_t *scene)
{
    unsigned char bytes[SCENE_OBJECT_SIZE * SCENE_VAST];

    for (size_t i = 0; i < SCENE_OBJECTS && scene->objects[i].bits != 0; i++) {
        const int error =
            rrmm_safe_read(scene->model.heap, scene->objects[i], 0, bytes, object_size(scene, i));
        const bool right =
            error == 0 && is_filled(bytes, object_size(scene, i), (unsigned char)(i + 1));
        /* These two have too few check bits to tell all noise from a flip. */
        const bool may_err = object_code(i) == RRMM_ECC_SECDED || object_code(i) == RRMM_ECC_DEC;
        CHECK(right || (scene->object_may_go[i] && (error != 0 || may_err)));
    }
}

/* Takes all the free space, and writes over it. */
static inline void take_the_rest(rrmm_heap_t *heap)
{
    for (size_t size; (size = (size_t)stats_of(heap).largest_alloc) != 0;) {
        void *block = rrmm_heap_alloc(heap, size);
        CHECK(block != NULL);
        memset(block, 0xEE, size);
    }
    CHECK_EQ(stats_of(heap).used + stats_of(heap).retired, stats_of(heap).capacity);
}

/* After a scrub: the heap is sound, no more is gone than was excused, every other byte that was
 * free can be had and none that was in use, and what is left can be freed. */
static inline void scene_judge(scene_t *scene)
{
    rrmm_heap_t *const heap = scene->model.heap;

    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_GE(stats_of(heap).retired, scene->retired);
    CHECK_LE(stats_of(heap).retired, scene->retired + scene->may_retire);

    const size_t used = stats_of(heap).used;
    take_the_rest(heap);
    const size_t taken = stats_of(heap).used - used;
    judge_objects(scene);
    for (size_t i = 0; i < MODEL_SLOTS; i++) {
        const slot_t *slot = &scene->model.slots[i];
        CHECK(slot->ptr == NULL || is_filled(slot->ptr, slot->size, slot->fill));
        const int error = rrmm_heap_free(heap, slot->ptr);
        CHECK(error == 0 || (error == EBADMSG && scene->block_may_go[i]));
    }
    for (size_t i = 0; i < SCENE_OBJECTS; i++)
        CHECK(scene->objects[i].bits == 0 || rrmm_safe_free(heap, scene->objects[i]) == 0 ||
              scene->object_may_go[i]);
    CHECK_EQ(stats_of(heap).used, taken); /* so what could not be freed is counted as retired */

    const rrmm_heap_stats_t before = stats_of(heap);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_EQ(stats_of(heap).uncorrectable, before.uncorrectable);
    CHECK_EQ(stats_of(heap).corrected, before.corrected);
}

#endif
