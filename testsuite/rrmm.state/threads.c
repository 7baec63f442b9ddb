/* Readers and a scrubber beside a thread that steps without pause and flips bits in its commits. */
#include "fixture.h"

#include <pthread.h>

enum {
    READERS = 3,
    READS = 300,
    STEPS = 2000
};

static struct counter it;
static atomic_uint readers_left;
static atomic_ulong committed;

static void *read_often(void *unused)
{
    for (int i = 0; i < READS || committed < STEPS; i++) {
        const unsigned long before = committed;

        CHECK_GE(count_of(&it), before);
    }
    readers_left--;
    return unused;
}

static void run_together(size_t words, unsigned heap_flags)
{
    pthread_t readers[READERS];
    rrmm_scrubber_t *scrubber;
    rrmm_heap_t *heap;
    uint64_t seed = words;

    CHECK_EQ(rrmm_heap_create(&heap, RRMM_HEAP_MIN_SIZE + rrmm_state_size(words * 8), heap_flags),
             0);
    it = new_counter(heap, words);
    committed = 0;
    readers_left = READERS;
    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 0), 0);
    for (size_t i = 0; i < READERS; i++)
        CHECK_EQ(pthread_create(&readers[i], NULL, read_often, NULL), 0);
    while (readers_left > 0) {
        CHECK_EQ(step_with(&it, count_up, 0), 0);
        committed++;
        if (committed % 4 == 0)
            __atomic_fetch_xor(committed_line(&it, 0) + random_below(&seed, words * 8), 4,
                               __ATOMIC_RELAXED);
    }
    for (size_t i = 0; i < READERS; i++)
        CHECK_EQ(pthread_join(readers[i], NULL), 0);
    CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    CHECK_EQ(count_of(&it), committed);
    CHECK_GE(stats_of(heap).corrected, committed / 4);
    CHECK_EQ(stats_of(heap).uncorrectable + stats_of(heap).stuck, 0);
    drop_counter(&it);
}

static void a_small_state(void)
{
    run_together(20, 0);
}

static void a_large_state_in_an_inheriting_heap(void)
{
    run_together(4000, RRMM_HEAP_PRIORITY_INHERIT);
}

int main(void)
{
    RUN(a_small_state);
    RUN(a_large_state_in_an_inheriting_heap);
    return 0;
}
