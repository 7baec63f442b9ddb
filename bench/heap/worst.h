/* Sequences built to take the longest path through each call, among any number of other blocks.
 *
 * A call is longest when every list that it touches becomes empty or stops being so, and takes its
 * whole bitmap word with it. One word covers the sizes below 1 KiB, and each further one a factor
 * of 16. So the other blocks are tiny, and those that the calls touch each have a word to
 * themselves. */
#ifndef BENCH_HEAP_WORST_H
#define BENCH_HEAP_WORST_H

#include "heap/layout.h"
#include "steps.h"

#include <rrmm/safe.h>

enum {
    TINY = 24,
    SMALL = 4096 + 8, /* the least of its class */
    MEDIUM = 200 * 1024,
    LARGE = 600 * 1024,
    WIDE_ALIGNMENT = 1024 * 1024,
    VAST = 8 * 1024 * 1024,
    STAGE_SIZE = 2 * VAST
};

/* Not atomic, since on some processors that takes routines which the shared library hides. */
static inline uint64_t *word_at(rrmm_heap_t *heap, size_t offset)
{
    return (uint64_t *)(void *)heap + offset / RR_HEAP_WORD;
}

static inline void set_word(rrmm_heap_t *heap, size_t offset, uint64_t payload)
{
    *word_at(heap, offset) = rr_guard_encode(payload, offset);
}

/* The flags of every heap made here. */
static unsigned stage_flags;

/* A heap whose only free memory is tiny fragments, and STAGE_SIZE bytes at an aligned address. */
static inline rrmm_heap_t *make_stage(size_t blocks)
{
    rrmm_heap_t *heap;
    void **others = calloc(blocks, sizeof *others);
    const size_t size = 2 * (size_t)STAGE_SIZE + blocks * 2 * TINY;

    if (others == NULL || rrmm_heap_create(&heap, size, stage_flags) != 0) {
        fputs("no memory for the heap\n", stderr);
        exit(EXIT_FAILURE);
    }
    for (size_t i = 0; i < blocks; i++)
        others[i] = rrmm_heap_alloc(heap, TINY);
    void *stage = rrmm_heap_alloc_ex(heap, STAGE_SIZE, WIDE_ALIGNMENT, 0);
    for (size_t filler = STAGE_SIZE; filler > 0;)
        if (rrmm_heap_alloc(heap, filler) == NULL)
            filler /= 2;
    for (size_t i = 0; i < blocks; i += 2)
        rrmm_heap_free(heap, others[i]);
    bench_require(stage != NULL && rrmm_heap_free(heap, stage) == 0, "setting the stage");
    free(others);
    return heap;
}

typedef void *alloc_fn(rrmm_heap_t *, size_t);
typedef void *alloc_ex_fn(rrmm_heap_t *, size_t, size_t, unsigned);
typedef int free_fn(rrmm_heap_t *, void *);
typedef int scrub_fn(rrmm_heap_t *, size_t);

typedef struct {
    enum {
        CALL_ALLOC,
        CALL_ALLOC_EX,
        CALL_SCRUB,
        CALL_FREE
    } which;
    size_t size, alignment;
    unsigned flags;
    void *ptr; /* the argument of free, or the result of alloc */
} call_t;

static void *no_alloc(rrmm_heap_t *heap, size_t size)
{
    (void)heap, (void)size;
    return NULL;
}

static void *no_alloc_ex(rrmm_heap_t *heap, size_t size, size_t alignment, unsigned flags)
{
    (void)heap, (void)size, (void)alignment, (void)flags;
    return NULL;
}

static int no_free(rrmm_heap_t *heap, void *ptr)
{
    (void)heap, (void)ptr;
    return 0;
}

static int no_scrub(rrmm_heap_t *heap, size_t budget)
{
    (void)heap, (void)budget;
    return 0;
}

static scrub_fn *volatile scrubs[] = {no_scrub, rrmm_scrub};
static alloc_fn *volatile allocs[] = {no_alloc, rrmm_heap_alloc};
static alloc_ex_fn *volatile alloc_exes[] = {no_alloc_ex, rrmm_heap_alloc_ex};
static free_fn *volatile frees[] = {no_free, rrmm_heap_free};

__attribute__((noinline)) static long step_through(rrmm_heap_t *heap, call_t *call, size_t real)
{
    int error = 0;

    steps_begin();
    if (call->which == CALL_ALLOC)
        call->ptr = allocs[real](heap, call->size);
    else if (call->which == CALL_ALLOC_EX)
        call->ptr = alloc_exes[real](heap, call->size, call->alignment, call->flags);
    else if (call->which == CALL_SCRUB)
        error = scrubs[real](heap, call->size);
    else
        error = frees[real](heap, call->ptr);
    const long steps = steps_end();
    bench_require(error == 0, "freeing or scrubbing");
    return steps;
}

/* The count for the call, less that for a call that returns at once, plus that one's two
 * instructions. The peak is reset, so that an allocation has to raise it. */
static inline long measure(rrmm_heap_t *heap, call_t *call)
{
    enum {
        EMPTY_CALL = 2
    };
    static volatile size_t dummy = 0, real = 1; /* so that both run the very same code */
    static long overhead[CALL_FREE + 1];

    for (int run = overhead[call->which] == 0 ? 2 : 0; run > 0; run--) /* the first binds names */
        overhead[call->which] = step_through(heap, call, dummy);
    if (call->which != CALL_FREE)
        set_word(heap, RR_HEAP_PEAK, rr_guard_decode(*word_at(heap, RR_HEAP_USED), RR_HEAP_USED));
    return step_through(heap, call, real) - overhead[call->which] + EMPTY_CALL;
}

/* Lays out blocks of these sizes from the start of the stage, and fills the rest of it. */
static inline void lay_out(rrmm_heap_t *heap, const size_t *sizes, void **blocks, size_t count)
{
    void *stage = rrmm_heap_alloc(heap, STAGE_SIZE);
    size_t left = rrmm_heap_usable_size(heap, stage);

    rrmm_heap_free(heap, stage);
    for (size_t i = 0; i < count; i++) {
        blocks[i] = rrmm_heap_alloc(heap, sizes[i]);
        left -= rrmm_heap_usable_size(heap, blocks[i]) + RR_HEAP_WORD;
    }
    bench_require(rrmm_heap_alloc(heap, left) != NULL, "filling the stage");
}

static inline long finish(rrmm_heap_t *heap, long steps)
{
    bench_require(rrmm_heap_check(heap) == 0, "checking the heap");
    rrmm_heap_destroy(heap);
    return steps;
}

/* The block in the request's own class is too small. The next is found through the summary, and is
 * split. An aligned request first meets two more that do not fit, and splits on both sides. */
static inline long worst_alloc(size_t others, size_t alignment, unsigned flags)
{
    enum {
        PADDED_CLASS = 1,
        OWN_CLASS = 3,
        CHOSEN = 7, /* starts some 100 KiB short of the alignment */
        BLOCKS = 9
    };
    const size_t sizes[BLOCKS] = {SMALL / 2, WIDE_ALIGNMENT + 8, SMALL, SMALL, SMALL,
                                  2 * SMALL, LARGE * 3 / 2,      VAST,  SMALL};
    void *blocks[BLOCKS];
    rrmm_heap_t *heap = make_stage(others);
    call_t call = {.which = alignment == 0 && flags == 0 ? CALL_ALLOC : CALL_ALLOC_EX,
                   .size = SMALL + RR_HEAP_GRANULE,
                   .alignment = alignment,
                   .flags = flags};

    lay_out(heap, sizes, blocks, BLOCKS);
    for (size_t i = PADDED_CLASS; i <= CHOSEN; i += 2)
        if (alignment != 0 || i == OWN_CLASS || i == CHOSEN)
            rrmm_heap_free(heap, blocks[i]);
    const long steps = measure(heap, &call);
    bench_require(call.ptr >= blocks[CHOSEN] && call.ptr < blocks[CHOSEN + 1], "taking the block");
    return finish(heap, steps);
}

/* The block merges with both neighbours, under the scrub cursor. If `flipped`, its header has first
 * to be repaired, and the wrong bit is the last one tried. */
static inline long worst_free(size_t others, bool flipped)
{
    const size_t sizes[] = {SMALL, SMALL, LARGE, MEDIUM, SMALL};
    void *blocks[RR_COUNT(sizes)];
    rrmm_heap_t *heap = make_stage(others);

    lay_out(heap, sizes, blocks, RR_COUNT(sizes));
    rrmm_heap_free(heap, blocks[1]);
    rrmm_heap_free(heap, blocks[3]);
    set_word(heap, RR_HEAP_CURSOR, (uintptr_t)blocks[2] - (uintptr_t)heap);
    if (flipped)
        ((uint64_t *)blocks[2])[-1] ^= UINT64_C(1) << 63;
    return finish(heap, measure(heap, &(call_t){.which = CALL_FREE, .ptr = blocks[2]}));
}

/* One step of the search for the block after a corrupt header, through bytes of which none is ruled
 * out quickly. */
static inline long worst_search(size_t others)
{
    const size_t sizes[] = {SMALL, LARGE, SMALL};
    void *blocks[RR_COUNT(sizes)];
    rrmm_heap_t *heap = make_stage(others);

    lay_out(heap, sizes, blocks, RR_COUNT(sizes));
    __builtin_memset((uint64_t *)blocks[1] - 1, UINT8_MAX, LARGE);
    set_word(heap, RR_HEAP_CURSOR, (uintptr_t)blocks[1] - (uintptr_t)heap);
    bench_require(rrmm_scrub(heap, 1) == 0, "starting the search");
    const long steps = measure(heap, &(call_t){.which = CALL_SCRUB, .size = 1});
    bench_require(rrmm_scrub(heap, SIZE_MAX) == 0, "rebuilding the header");
    return finish(heap, steps);
}

#endif
