/* The yardstick of packing. In a heap of 128 MiB, round r allocates 15 blocks of (32 << i) + r
 * bytes, then frees those with even i, last first. No allocator can pass 380 rounds. */
#ifndef BENCH_HEAP_YARDSTICK_H
#define BENCH_HEAP_YARDSTICK_H

#include <rrmm/heap.h>

enum {
    YARDSTICK_BAR = 375
};

/* The whole rounds that fit, when the short-lived blocks are allocated with these flags. */
static inline unsigned yardstick_rounds(unsigned flags)
{
    enum {
        BLOCKS = 15,
        SMALLEST = 32
    };
    rrmm_heap_t *heap;
    void *blocks[BLOCKS];

    if (rrmm_heap_create(&heap, (size_t)128 << 20, 0) != 0)
        return 0;
    for (unsigned round = 0;; round++) {
        for (int i = 0; i < BLOCKS; i++) {
            blocks[i] = rrmm_heap_alloc_ex(heap, ((size_t)SMALLEST << i) + round, 0,
                                           i % 2 == 0 ? flags : 0);
            if (blocks[i] == NULL) {
                rrmm_heap_destroy(heap);
                return round;
            }
        }
        for (int i = BLOCKS - 1; i >= 0; i -= 2)
            rrmm_heap_free(heap, blocks[i]);
    }
}

#endif
