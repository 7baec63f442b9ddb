/* A batch that is freed and allocated again comes to stay in the thread's cache, within a bound.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "lib/probe.h"

#include <rrmm/malloc.h>

enum {
    LEARNING_ROUNDS = 40
};

static uint64_t misses(void)
{
    rrmm_stats_t stats;
    rrmm_stats(&stats);
    return stats.cache_misses;
}

/* Tells how many blocks missed the cache in the last round. */
static uint64_t cycle(size_t total, size_t size, size_t rounds)
{
    static void *blocks[2048];
    const size_t count = total / size;
    uint64_t before = 0;
    CHECK_LE(count, COUNT(blocks));
    for (size_t round = 1; round <= rounds; round++) {
        if (round == rounds)
            before = misses();
        for (size_t i = 0; i < count; i++)
            CHECK((blocks[i] = malloc(size)) != NULL);
        for (size_t i = 0; i < count; i++)
            free(blocks[i]);
    }
    return misses() - before;
}

static void batch_is_cached(size_t size)
{
    CHECK_EQ(cycle(12 * MIB, size, 6), 0);
    CHECK_EQ(rrmm_verify(), 0);
}

static void room_passes_to_the_next_batch(void)
{
    CHECK_EQ(cycle(14 * MIB, 64 * KIB, LEARNING_ROUNDS), 0);
    CHECK_EQ(cycle(14 * MIB, 512 * KIB, LEARNING_ROUNDS), 0);
    CHECK_EQ(cycle(14 * MIB, 8 * KIB, LEARNING_ROUNDS), 0);
}

static void cache_is_bounded(size_t total)
{
    const size_t size = 256 * KIB;
    CHECK_GE(cycle(total, size, LEARNING_ROUNDS), (total - 17 * MIB) / size);
}

/* Asking for one block again earns room for one, however many were given up. */
static void one_batch_earns_nothing(void)
{
    cycle(12 * MIB, 64 * KIB, 1);
    cycle(64 * KIB, 64 * KIB, LEARNING_ROUNDS);
    CHECK_GE(cycle(12 * MIB, 64 * KIB, 1), 11 * MIB / (64 * KIB));
}

int main(void)
{
    CASE_WITH(batch_is_cached, 8 * KIB);
    CASE_WITH(batch_is_cached, 16 * KIB);
    CASE_WITH(batch_is_cached, 100 * KIB);
    CASE_WITH(batch_is_cached, MIB);
    CASE(room_passes_to_the_next_batch);
    CASE_WITH(cache_is_bounded, 24 * MIB);
    CASE_WITH(cache_is_bounded, 200 * MIB);
    CASE(one_batch_earns_nothing);
    return cases_status();
}
