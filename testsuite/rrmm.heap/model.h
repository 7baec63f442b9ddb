/* What the heap's tests share: a random workload that checks each block against a plain model, a
 * log of faults, and buffers between inaccessible pages. */
#ifndef TEST_HEAP_MODEL_H
#define TEST_HEAP_MODEL_H

#include "check.h"

#include <errno.h>
#include <rrmm/heap.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

enum {
    MODEL_SLOTS = 48
};

typedef struct {
    unsigned char *ptr;
    size_t size;
    unsigned char fill;
} slot_t;

typedef struct {
    rrmm_heap_t *heap;
    uint64_t seed;
    size_t largest;
    bool damaged;     /* EBADMSG is allowed */
    unsigned refused; /* how often it came */
    slot_t slots[MODEL_SLOTS];
} model_t;

static inline bool is_filled(const unsigned char *bytes, size_t size, unsigned char fill)
{
    return size == 0 || (bytes[0] == fill && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static inline rrmm_heap_stats_t stats_of(rrmm_heap_t *heap)
{
    rrmm_heap_stats_t stats;
    CHECK_EQ(rrmm_heap_stats(heap, &stats), 0);
    return stats;
}

static inline void model_refusal(model_t *model, int error)
{
    if (error == ENOMEM)
        return;
    CHECK(model->damaged);
    CHECK_EQ(error, EBADMSG);
    model->refused++;
}

static inline void model_keep(model_t *model, slot_t *slot, unsigned char *ptr, size_t size)
{
    *slot = (slot_t){ptr, size, (unsigned char)next_random(&model->seed)};
    memset(ptr, slot->fill, size);
}

static inline void model_alloc(model_t *model, slot_t *slot, size_t size)
{
    const bool plain = random_below(&model->seed, 2) == 0;
    const size_t alignment = plain ? 16 : (size_t)1 << random_below(&model->seed, 9);
    const unsigned flags = plain ? 0 : (unsigned)random_below(&model->seed, 4);
    unsigned char *ptr = plain ? rrmm_heap_alloc(model->heap, size)
                               : rrmm_heap_alloc_ex(model->heap, size, alignment, flags);
    if (ptr == NULL) {
        model_refusal(model, errno);
        return;
    }
    CHECK((uintptr_t)ptr % alignment == 0 && (uintptr_t)ptr % 16 == 0);
    CHECK((flags & RRMM_ALLOC_ZERO) == 0 || is_filled(ptr, size, 0));
    CHECK(model->damaged || rrmm_heap_usable_size(model->heap, ptr) >= size);
    model_keep(model, slot, ptr, size);
}

static inline void model_free(model_t *model, slot_t *slot)
{
    CHECK(slot->ptr == NULL || is_filled(slot->ptr, slot->size, slot->fill));
    const int error = rrmm_heap_free(model->heap, slot->ptr);
    CHECK(error != ENOMEM);
    if (error != 0)
        model_refusal(model, error);
    else
        slot->ptr = NULL;
}

static inline void model_realloc(model_t *model, slot_t *slot, size_t size)
{
    CHECK(is_filled(slot->ptr, slot->size, slot->fill));
    unsigned char *ptr = rrmm_heap_realloc(model->heap, slot->ptr, size);
    if (ptr == NULL) {
        model_refusal(model, errno);
        return;
    }
    CHECK(is_filled(ptr, size < slot->size ? size : slot->size, slot->fill));
    model_keep(model, slot, ptr, size);
}

static inline void model_run(model_t *model, unsigned steps)
{
    while (steps-- > 0) {
        slot_t *slot = &model->slots[random_below(&model->seed, MODEL_SLOTS)];
        const size_t size =
            random_below(&model->seed, model->largest) >> random_below(&model->seed, 4);
        if (slot->ptr == NULL)
            model_alloc(model, slot, size);
        else if (random_below(&model->seed, 3) == 0)
            model_realloc(model, slot, size + 1);
        else
            model_free(model, slot);
    }
}

static inline void model_free_all(model_t *model)
{
    for (size_t i = 0; i < MODEL_SLOTS; i++)
        model_free(model, &model->slots[i]);
}

/* Checks that the heap is sound, and one free block. */
static inline void check_empty(rrmm_heap_t *heap)
{
    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_EQ(stats_of(heap).used, 0);
    void *all = rrmm_heap_alloc(heap, stats_of(heap).capacity - 8);
    CHECK(all != NULL);
    CHECK_EQ(rrmm_heap_free(heap, all), 0);
}

typedef struct {
    unsigned count[RRMM_FAULT_STUCK + 1];
    rrmm_fault_t last;
} fault_log_t;

static inline void log_fault(rrmm_heap_t *heap, const rrmm_fault_t *fault, void *data)
{
    fault_log_t *log = data;
    rrmm_heap_stats_t stats;

    (void)rrmm_heap_stats(heap, &stats); /* a handler may */
    log->count[fault->outcome]++;
    log->last = *fault;
}

/* `size` bytes, a multiple of 16, that end at an inaccessible page and start near one. */
static inline unsigned char *fenced_buffer(size_t size)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const size_t pages = (size + page - 1) / page * page;
    unsigned char *start =
        mmap(NULL, pages + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    CHECK(start != MAP_FAILED && mprotect(start + page, pages, PROT_READ | PROT_WRITE) == 0);
    return start + page + pages - size;
}

static inline rrmm_heap_t *heap_in(void *buffer, size_t size, unsigned flags)
{
    rrmm_heap_t *heap;
    CHECK_EQ(rrmm_heap_init(&heap, buffer, size, flags), 0);
    return heap;
}

static inline void flip(void *bytes, size_t bit)
{
    ((unsigned char *)bytes)[bit / 8] ^= (unsigned char)(1U << bit % 8);
}

#endif
