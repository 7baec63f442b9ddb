/* One pass of the heap's own scrubbing steps. */
#ifndef TEST_HEAP_PASS_H
#define TEST_HEAP_PASS_H

#include "check.h"
#include "heap/heap.h"

/* Gives how many steps found damage. A pass over a small heap must end soon, whatever it finds. */
static inline int scrub_pass(rrmm_heap_t *heap)
{
    enum {
        MOST_STEPS = 1024
    };
    rr_heap_scrub_result_t step = {0};
    int damaged = 0;

    if (rr_heap_lock(heap) != 0)
        return 1;
    for (int steps = 0; !step.wrapped; steps++) {
        damaged += rr_heap_scrub(heap, NULL, &step) != 0;
        CHECK_LE(steps, MOST_STEPS);
    }
    rr_heap_unlock(heap);
    return damaged;
}

#endif
