/* What a heap holds beyond its blocks: rounding, the ends of spans, caches and idle runs.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "lib/probe.h"

#include <malloc.h>
#include <rrmm/malloc.h>

static rrmm_stats_t statistics(void)
{
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats;
}

static size_t span_bytes(void)
{
    const rrmm_stats_t stats = statistics();
    size_t bytes = 0;
    for (size_t i = 0; i < stats.class_count; i++)
        bytes += stats.classes[i].span_bytes;
    return bytes;
}

static void need_small_pages(void)
{
    if (page_size() > 4 * KIB)
        skip_test("the figures are for pages of 4 KiB");
}

static void buffer_with_header_rounds_up_little(size_t buffer)
{
    CHECK_LE(malloc_usable_size(touched_block(buffer + 32)), buffer + buffer / 16);
}

static void spans_of_a_large_heap_are_all_blocks(size_t size)
{
    need_small_pages();
    const size_t before = span_bytes(), total = blocks_make(32 * MIB, size).count * size;
    CHECK_UNDER(span_bytes() - before, total + total / 200);
}

/* Eight blocks at once of each size from 2 to 14 KiB in turn, between `others` small ones. */
static void mix_sizes(size_t rounds, size_t others)
{
    void *blocks[8];
    for (size_t round = 0; round < rounds; round++)
        for (size_t size = 2 * KIB; size <= 14 * KIB; size += size / 8) {
            for (size_t i = 0; i < COUNT(blocks); i++)
                blocks[i] = touched_block(size);
            for (size_t i = 0; i < COUNT(blocks); i++)
                free(blocks[i]);
            for (size_t i = 0; i < others; i++)
                free(malloc(32));
        }
}

/* To cache them all takes 900 KiB. */
static void seldom_used_sizes_are_not_all_cached(void)
{
    need_small_pages();
    const size_t before = statistics().peak_bytes;
    mix_sizes(100, 5000);
    CHECK_UNDER(statistics().peak_bytes - before, 650 * KIB);
}

static void few_calls_miss(size_t others)
{
    mix_sizes(150, others);
    const rrmm_stats_t before = statistics();
    mix_sizes(100, others);
    const rrmm_stats_t after = statistics();
    CHECK_LE(after.cache_misses - before.cache_misses,
             (after.malloc_calls - before.malloc_calls) / 400);
}

/* A phase of a program, which leaves its blocks in the cache. */
static void work_with(size_t size, size_t count)
{
    void *blocks[1024];
    for (size_t done = 0; done < 100000; done += count) {
        for (size_t i = 0; i < count; i++)
            blocks[i] = touched_block(size);
        for (size_t i = 0; i < count; i++)
            free(blocks[i]);
    }
}

static void cache_gives_way_before_the_heap_grows(size_t size)
{
    need_small_pages();
    work_with(96, 1024);
    const size_t before = statistics().peak_bytes;
    (void)blocks_make(64 * KIB, size);
    CHECK_UNDER(statistics().peak_bytes - before, 16 * KIB);
}

/* The heap grows all the time, and a few calls of 32 other sizes come between its steps. */
static void growth_seldom_empties_the_cache(void)
{
    const rrmm_stats_t before = statistics();
    const size_t steps = 1000;
    for (size_t step = 0; step < steps; step++) {
        (void)blocks_make(16 * KIB, 16 * KIB);
        for (size_t i = 0; i < 1024; i++)
            free(malloc(16 + i % 32 * 16));
    }
    CHECK_UNDER(statistics().cache_misses - before.cache_misses, 3 * steps);
}

static void *leave_holes(void *unused)
{
    struct blocks set = blocks_make(32 * KIB, 256);
    blocks_thin(&set, 8);
    (void)malloc_trim(0); /* so that none of them is in its cache */
    return unused;
}

/* The first span is new, as another thread's holes are only taken once they are seen to last. */
static void few_holes_in_another_thread_get_filled(void)
{
    need_small_pages();
    in_idle_thread(leave_holes, NULL);
    const size_t before = span_bytes();
    (void)blocks_make(16 * KIB, 256);
    CHECK_LE(span_bytes() - before, 8 * KIB);
}

/* Freeing every other block of 16 KiB leaves idle runs shorter than a large heap's spans. */
static void spans_fill_short_idle_runs(void)
{
    need_small_pages();
    (void)blocks_make(MIB, 256);
    struct blocks large = blocks_make(16 * MIB, 16 * KIB);
    blocks_thin(&large, 2);
    const size_t before = resident();
    (void)blocks_make(6 * MIB, 256);
    CHECK_UNDER(growth(resident(), before), MIB);
}

/* | given back | idle | in use |: the block has to reach downwards. */
static void larger_block_covers_an_idle_run(void)
{
    free(malloc(24 * MIB)); /* so that the next three lie in a row */
    void *lower = touched_block(8 * MIB), *middle = touched_block(8 * MIB);
    (void)blocks_make(8 * MIB, 8 * MIB);
    free(lower);
    (void)malloc_trim(0);
    free(middle);
    const size_t before = page_faults();
    free(touched_block(10 * MIB));
    CHECK_UNDER((page_faults() - before) * page_size(), 4 * MIB);
}

/* Replaces some of 16 blocks, of 1 to 5 MiB, at random. */
static void replace_large_blocks(size_t count)
{
    static void *blocks[16];
    static uint64_t random = 1;
    for (; count != 0; count--) {
        void **block = &blocks[random_below(&random, COUNT(blocks))];
        free(*block);
        *block = touched_block(MIB + random_below(&random, 4 * MIB));
    }
}

/* Leaves gaps of two units, then takes blocks of three. Tells what that made resident. */
static size_t outgrow_gaps(size_t unit)
{
    const size_t before = resident();
    struct blocks gaps = blocks_make(112 * unit, 2 * unit);
    blocks_thin(&gaps, 2);
    (void)blocks_make(57 * unit, 3 * unit);
    return growth(resident(), before);
}

static void idle_runs_add_little_to_the_peak(void)
{
    const size_t bytes = outgrow_gaps(MIB), peak = statistics().peak_bytes;
    CHECK_UNDER(bytes, peak + peak / 12);
}

static void idle_runs_add_a_tenth_to_a_small_peak(void)
{
    need_small_pages();
    const size_t bytes = outgrow_gaps(128 * KIB), peak = statistics().peak_bytes;
    CHECK_UNDER(bytes, peak + peak / 10 + 384 * KIB); /* with code and bookkeeping */
}

static void lasting_need_lifts_that_limit(void)
{
    replace_large_blocks(3000);
    const size_t before = page_faults();
    replace_large_blocks(1000);
    CHECK_UNDER((page_faults() - before) * page_size(), 60 * MIB);
}

int main(void)
{
    for (size_t buffer = KIB; buffer <= 8 * KIB; buffer *= 2)
        CASE_WITH(buffer_with_header_rounds_up_little, buffer);
    CASE_WITH(spans_of_a_large_heap_are_all_blocks, 4608);
    CASE_WITH(spans_of_a_large_heap_are_all_blocks, 14 * KIB);
    CASE(seldom_used_sizes_are_not_all_cached);
    CASE_WITH(few_calls_miss, 10);
    CASE_WITH(few_calls_miss, 1000);
    CASE_WITH(cache_gives_way_before_the_heap_grows, 512);
    CASE_WITH(cache_gives_way_before_the_heap_grows, 32 * KIB);
    CASE(growth_seldom_empties_the_cache);
    CASE(few_holes_in_another_thread_get_filled);
    CASE(spans_fill_short_idle_runs);
    CASE(larger_block_covers_an_idle_run);
    CASE(idle_runs_add_little_to_the_peak);
    CASE(idle_runs_add_a_tenth_to_a_small_peak);
    CASE(lasting_need_lifts_that_limit);
    return cases_status();
}
