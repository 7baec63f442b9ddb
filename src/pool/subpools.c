/* In the child of a fork, repairs a list of subpools that another thread was changing. */
#include "pool/subpools.h"

#include <pthread.h>

uint32_t rr_pool_generation;

static rr_lock_t repair_lock;

void rr_subpools_repair(rrmm_pool_t *parent)
{
    rr_lock_acquire(&repair_lock);
    /* Relaxed: the lock orders it. */
    if (atomic_load_explicit(&parent->generation, memory_order_relaxed) != rr_pool_generation) {
        /* No thread of this process has taken the lock yet, so any holder is gone. */
        if (!rr_lock_try(&parent->lock))
            for (rrmm_pool_t **link = &parent->child; *link != NULL; link = &(*link)->sibling)
                (*link)->link = link;
        rr_lock_init(&parent->lock);
        atomic_store_explicit(&parent->generation, rr_pool_generation, memory_order_release);
    }
    rr_lock_release(&repair_lock);
}

static void begin_generation(void)
{
    rr_lock_init(&repair_lock);
    rr_pool_generation++;
}

__attribute__((constructor(101))) static void at_load(void)
{
    pthread_atfork(NULL, NULL, begin_generation);
}
