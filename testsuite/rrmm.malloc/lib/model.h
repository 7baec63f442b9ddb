/* Random calls of the whole family from several threads, against a model of what each block holds.
 *
 * A thread works on slots of its own, and now and then swaps a block with a slot that all share, so
 * that blocks are resized and freed far from home. Threads come and go in generations. */
#ifndef TEST_MODEL_H
#define TEST_MODEL_H

#include "probe.h"

#include <rrmm/malloc.h>

enum {
    MODEL_THREADS = 16,
    OWN_SLOTS = 512,
    SHARED_SLOTS = 64,
    DENSE_BYTES = 2048, /* this much of a block is filled; the rest is touched */
    VERIFY_STEPS = 2000
};

struct slot {
    unsigned char *block;
    size_t size; /* the usable size */
    unsigned char mark;
};

struct worker {
    uint64_t random;
    size_t refusals;
    struct slot slots[OWN_SLOTS];
};

static struct {
    size_t threads, steps;
    size_t size_bits;   /* blocks reach 2^size_bits bytes */
    size_t large_share; /* one request in so many may be that large */
    bool may_fail;      /* whether ENOMEM is a right answer */
    struct worker workers[MODEL_THREADS];
    /* A lock each, so that swapping hides few races from ThreadSanitizer. */
    struct {
        pthread_mutex_t lock;
        struct slot slot;
    } shared[SHARED_SLOTS];
} model;

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline void check_front(const struct slot *slot, const unsigned char *block, size_t size)
{
    CHECK(all_bytes(block, smaller(size, DENSE_BYTES), slot->mark));
    for (size_t i = TOUCH_STRIDE; i < size; i += TOUCH_STRIDE)
        CHECK(block[i] == slot->mark);
}

static inline void check_slot(const struct slot *slot)
{
    CHECK_EQ(rrmm_usable_size(slot->block), slot->size);
    check_front(slot, slot->block, slot->size);
    CHECK(slot->size == 0 || slot->block[slot->size - 1] == slot->mark);
}

static inline void fill_slot(struct worker *worker, struct slot *slot, void *block, size_t size)
{
    if (block == NULL) {
        CHECK(model.may_fail && errno == ENOMEM);
        worker->refusals++;
        return;
    }
    CHECK((uintptr_t)block % 16 == 0);
    *slot = (struct slot){block, rrmm_usable_size(block),
                          (unsigned char)(next_random(&worker->random) | 1)};
    CHECK_GE(slot->size, size);
    memset(block, slot->mark, smaller(slot->size, DENSE_BYTES));
    touch(block, slot->size, slot->mark);
}

static inline void empty_slot(struct slot *slot)
{
    check_slot(slot);
    errno = EDOM;
    rrmm_free(slot->block);
    CHECK_EQ(errno, EDOM);
    *slot = (struct slot){0};
}

static inline size_t pick_size(struct worker *worker)
{
    const bool large = random_below(&worker->random, model.large_share) == 0;
    return random_size(&worker->random, large ? model.size_bits : 13);
}

static inline void allocate_slot(struct worker *worker, struct slot *slot)
{
    const size_t size = pick_size(worker);
    const size_t alignment = (size_t)8 << random_size(&worker->random, 4);
    void *block = NULL;
    errno = 0;
    switch (random_below(&worker->random, 12)) {
    case 0:
    case 1:
        block = rrmm_calloc(size, 1);
        CHECK(block == NULL || all_bytes(block, size, 0));
        break;
    case 2:
        block = rrmm_aligned_alloc(alignment, size);
        CHECK((uintptr_t)block % alignment == 0);
        break;
    case 3:
        errno = rrmm_posix_memalign(&block, alignment, size);
        CHECK((uintptr_t)block % alignment == 0 && (errno == 0) == (block != NULL));
        break;
    case 4:
        block = rrmm_reallocarray(NULL, 1, size);
        break;
    default:
        block = rrmm_malloc(size);
    }
    fill_slot(worker, slot, block, size);
}

static inline void resize_slot(struct worker *worker, struct slot *slot)
{
    const bool nearby = random_below(&worker->random, 2) == 0;
    const size_t size = 1 + (nearby ? slot->size / 2 + random_below(&worker->random, slot->size + 1)
                                    : pick_size(worker));
    check_slot(slot);
    errno = 0;
    unsigned char *block = rrmm_realloc(slot->block, size);
    if (block != NULL)
        check_front(slot, block, smaller(size, slot->size));
    fill_slot(worker, slot, block, size);
}

static inline void swap_slot(struct worker *worker, struct slot *slot)
{
    const size_t index = random_below(&worker->random, SHARED_SLOTS);
    pthread_mutex_lock(&model.shared[index].lock);
    const struct slot theirs = model.shared[index].slot;
    model.shared[index].slot = *slot;
    pthread_mutex_unlock(&model.shared[index].lock);
    *slot = theirs;
}

/* Many blocks of one size, so that spans fill up and drain. */
static inline void refill_with_one_size(struct worker *worker)
{
    const size_t size = random_size(&worker->random, 14);
    for (size_t i = random_below(&worker->random, OWN_SLOTS); i < OWN_SLOTS; i++) {
        empty_slot(&worker->slots[i]);
        fill_slot(worker, &worker->slots[i], rrmm_malloc(size), size);
    }
}

static inline void do_something_rare(struct worker *worker)
{
    rrmm_stats_t stats;
    switch (random_below(&worker->random, 4)) {
    case 0:
        rrmm_trim();
        break;
    case 1:
        CHECK_EQ(rrmm_stats(&stats), 0);
        break;
    default:
        refill_with_one_size(worker);
    }
}

static inline void *work(void *argument)
{
    struct worker *worker = argument;
    for (size_t step = 1; step <= model.steps; step++) {
        struct slot *slot = &worker->slots[random_below(&worker->random, OWN_SLOTS)];
        const size_t per_mille = random_below(&worker->random, 1000);
        if (per_mille < 2)
            do_something_rare(worker);
        else if (slot->block == NULL)
            allocate_slot(worker, slot);
        else if (per_mille < 200)
            swap_slot(worker, slot);
        else if (per_mille < 450)
            resize_slot(worker, slot);
        else
            empty_slot(slot);
        if (step % VERIFY_STEPS == 0 || step == model.steps)
            CHECK_EQ(rrmm_verify(), 0);
    }
    return NULL;
}

static inline void model_seed(uint64_t seed)
{
    for (size_t i = 0; i < MODEL_THREADS; i++)
        model.workers[i].random = next_random(&seed);
    for (size_t i = 0; i < SHARED_SLOTS; i++)
        CHECK(pthread_mutex_init(&model.shared[i].lock, NULL) == 0);
}

/* New threads take over the slots of the last generation. The caller is one of the workers. */
static inline void model_generation(void)
{
    pthread_t threads[MODEL_THREADS];
    const size_t count = model.threads;
    for (size_t i = 1; i < count; i++)
        threads[i] = start_thread(work, &model.workers[i]);
    work(&model.workers[0]);
    for (size_t i = 1; i < count; i++)
        join_thread(threads[i]);
}

static inline size_t live_bytes(void)
{
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats.live_bytes;
}

/* Frees every block, and tells their usable bytes. */
static inline size_t model_empty(void)
{
    size_t bytes = 0;
    for (size_t i = 0; i < SHARED_SLOTS; i++) {
        bytes += model.shared[i].slot.size;
        empty_slot(&model.shared[i].slot);
    }
    for (size_t i = 0; i < model.threads; i++)
        for (size_t j = 0; j < OWN_SLOTS; j++) {
            bytes += model.workers[i].slots[j].size;
            empty_slot(&model.workers[i].slots[j]);
        }
    CHECK_EQ(rrmm_verify(), 0);
    return bytes;
}

/* The same, and the allocator's own count must agree with the model's. */
static inline void model_finish(void)
{
    const size_t counted = live_bytes();
    CHECK_EQ(model_empty(), counted);
    CHECK_EQ(live_bytes(), 0);
}

#endif
