/* Memory that is free in one place (an idle or dead thread, another size class,
 * a cross-thread queue) serves a request from another: the peak stays near the
 * live data.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "lib/probe.h"

#include <malloc.h>

#define LOAD (96 * MIB)

static size_t baseline;
static struct blocks shared;

static void check_peak(size_t limit)
{
    CHECK_UNDER(growth(peak_resident(), baseline), limit);
}

static void *touch_and_free_100_mib(void *size)
{
    struct blocks set = blocks_make(100 * MIB, *(const size_t *)size);
    blocks_free(&set);
    return NULL;
}

/* The threads take small, medium and huge sizes by turns, unless given one. */
static void sixteen_threads_in_turn(size_t size)
{
    for (size_t i = 0; i < 16; i++) {
        size_t own = size != 0 ? size : (size_t)256 << i;
        in_idle_thread(touch_and_free_100_mib, &own);
    }
    check_peak(300 * MIB);
}

static void one_size_after_another(void)
{
    static const size_t sizes[] = {128, 4 * MIB, KIB, 40 * KIB, 5 * KIB, 700 * KIB, 320, LOAD};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        shared = blocks_make(LOAD, sizes[i]);
        blocks_free(&shared);
    }
    check_peak(LOAD + IDLE_LIMIT);
}

static void *produce(void *size)
{
    shared = blocks_make(LOAD, *(const size_t *)size);
    return NULL;
}

static void *produce_with_holes(void *size)
{
    produce(size);
    blocks_thin(&shared, 8);
    return NULL;
}

/* Half as much again as LOAD leaves room for rounding, but not for holes. */
static void check_holes_get_filled(size_t size)
{
    struct blocks second = blocks_make(LOAD / 8 * 7, size);
    check_peak(LOAD + LOAD / 2);
    blocks_free(&second);
    blocks_free(&shared);
}

static void holes_left_by_idle_thread(size_t size)
{
    in_idle_thread(produce_with_holes, &size);
    check_holes_get_filled(size);
}

static void holes_left_by_dead_thread(size_t size)
{
    in_dead_thread(produce_with_holes, &size);
    check_holes_get_filled(size);
}

static void holes_made_in_idle_thread(size_t size)
{
    in_idle_thread(produce, &size);
    blocks_thin(&shared, 8);
    check_holes_get_filled(size);
}

/* Producers and one consumer, joined by a pipe that carries batches of blocks.
 * A semaphore bounds the bytes on their way. */

enum {
    PRODUCERS = 3,
    BATCH_BLOCKS = 256,
    BATCHES_IN_FLIGHT = 8
};
#define BYTES_PER_PRODUCER (128 * MIB)

static int conveyor[2];
static sem_t room;

static size_t batch_blocks(size_t size)
{
    return size > MIB ? 1 : size > 4 * KIB ? MIB / size : BATCH_BLOCKS;
}

static size_t batches_per_producer(size_t size)
{
    return BYTES_PER_PRODUCER / (batch_blocks(size) * size);
}

static void *feed_conveyor(void *argument)
{
    size_t size = *(const size_t *)argument;
    for (size_t batch = batches_per_producer(size); batch > 0; batch--) {
        void *chain = NULL;
        CHECK(sem_wait(&room) == 0);
        for (size_t i = batch_blocks(size); i > 0; i--) {
            void **block = touched_block(size);
            *block = chain;
            chain = block;
        }
        CHECK(write(conveyor[1], &chain, sizeof chain) == sizeof chain);
    }
    return NULL;
}

static void consumer_only_frees(size_t size)
{
    pthread_t producers[PRODUCERS];
    CHECK(pipe(conveyor) == 0);
    CHECK(sem_init(&room, 0, BATCHES_IN_FLIGHT) == 0);
    for (size_t i = 0; i < PRODUCERS; i++)
        producers[i] = start_thread(feed_conveyor, &size);
    for (size_t left = PRODUCERS * batches_per_producer(size); left; left--) {
        void **chain;
        CHECK(read(conveyor[0], &chain, sizeof chain) == sizeof chain);
        while (chain != NULL) {
            void **next = *chain;
            free(chain);
            chain = next;
        }
        sem_post(&room);
    }
    for (size_t i = 0; i < PRODUCERS; i++)
        join_thread(producers[i]);
    check_peak(BATCHES_IN_FLIGHT * batch_blocks(size) * size + 32 * MIB);
}

/* Keeping nothing would pass all of the above; a steady load must not pay for
 * its pages again in every round. */
static void steady_load_keeps_its_pages(size_t size)
{
    enum {
        WARM_ROUNDS = 20,
        ROUNDS = 100
    };
    void *blocks[16];
    size_t before = 0;
    for (int round = -WARM_ROUNDS; round < ROUNDS; round++) {
        if (round == 0)
            before = page_faults();
        for (size_t i = 0; i < COUNT(blocks); i++)
            blocks[i] = touched_block(size);
        for (size_t i = 0; i < COUNT(blocks); i++)
            free(blocks[i]);
    }
    CHECK_UNDER(page_faults() - before, ROUNDS);
}

/* The cap on idle memory rises with reuse, as far as the memory in use beyond its fixed part. */
static void large_swings_keep_their_pages(void)
{
    enum {
        WARM_ROUNDS = 4,
        ROUNDS = 3
    };
    void *blocks[12];
    for (int i = 0; i < 12; i++)
        CHECK(malloc(8 * MIB) != NULL);
    for (int round = -WARM_ROUNDS; round < ROUNDS; round++) {
        for (size_t i = 0; i < COUNT(blocks); i++)
            blocks[i] = touched_block(8 * MIB);
        for (size_t i = 0; i < COUNT(blocks); i++)
            free(blocks[i]);
        if (round >= 0)
            CHECK_GE(resident(), COUNT(blocks) * 8 * MIB);
    }
}

/* With nothing else in use, only the faults of the first rounds speak for keeping it. */
static void rebuilt_heap_keeps_its_pages(size_t size)
{
    const size_t total = 80 * MIB;
    size_t before = 0;
    for (int round = -8; round < 3; round++) {
        if (round == 0)
            before = page_faults();
        struct blocks set = blocks_make(total, size);
        blocks_shuffle(&set);
        blocks_free(&set);
    }
    CHECK_UNDER(page_faults() - before, total / page_size());
    CHECK_EQ(malloc_trim(0), 1);
    CHECK_UNDER(growth(resident(), baseline), 4 * MIB);
}

static void modest_heap_is_given_back_only_once(size_t size)
{
    size_t before = 0;
    for (int round = -2; round < 3; round++) {
        if (round == 0)
            before = page_faults();
        struct blocks set = blocks_make(50 * MIB, size);
        blocks_free(&set);
    }
    CHECK_UNDER((page_faults() - before) * page_size(), 4 * MIB);
    CHECK_UNDER(growth(resident(), baseline), IDLE_LIMIT);
}

/* A cache with random eviction, whose values grow. Each old size leaves its spans ever thinner,
 * though never still and never empty. */
static void cache_of_drifting_sizes(void)
{
    const size_t live = 64 * MIB;
    struct blocks values = blocks_plan(live, 2 * KIB);
    size_t count = 0, bytes = 0;
    uint64_t random = 1;
    for (size_t size = 2 * KIB; size <= 16 * KIB; size *= 2)
        for (size_t written = 0; written < 2 * live; written += size) {
            while (count != 0 && bytes + size > live) {
                void **victim = &values.table[random_below(&random, count)];
                bytes -= malloc_usable_size(*victim);
                free(*victim);
                *victim = values.table[--count];
            }
            values.table[count] = touched_block(size);
            bytes += malloc_usable_size(values.table[count++]);
        }
    if (page_size() > 4 * KIB)
        skip_test("the holes are smaller than a page");
    check_peak(live / 4 * 7);
}

/* One block in every 64 KiB stays, so no span ever empties. */
static struct blocks pin_spans(size_t size)
{
    struct blocks set = blocks_make(LOAD, size);
    blocks_thin(&set, 64 * KIB / size);
    return set;
}

static void pinned_spans_make_way_for_another_size(size_t size)
{
    struct blocks pins = pin_spans(size);
    for (int round = 0; round < 8; round++) {
        struct blocks other = blocks_make(8 * MIB, 5 * KIB);
        blocks_free(&other);
    }
    CHECK_UNDER(growth(resident(), baseline), LOAD / 2);
    blocks_free(&pins);
}

static void trim_hollows_pinned_spans(size_t size)
{
    struct blocks pins = pin_spans(size);
    CHECK_EQ(malloc_trim(0), 1);
    CHECK_UNDER(growth(resident(), baseline), LOAD / 5);
    CHECK_EQ(malloc_trim(0), 0);
    struct blocks again = blocks_make(LOAD / 2, size);
    blocks_free(&again);
    blocks_free(&pins);
}

int main(void)
{
    static const size_t sizes[] = {256, 3 * KIB, 16 * KIB, 256 * KIB};

    baseline = resident();
    CASE_AMONG(sixteen_threads_in_turn, 0, sizes);
    CASE(one_size_after_another);
    CASE_AMONG(holes_left_by_idle_thread, KIB, sizes);
    CASE_AMONG(holes_left_by_dead_thread, 3 * KIB, sizes);
    CASE_AMONG(holes_made_in_idle_thread, 3 * KIB, sizes);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        CASE_WITH(consumer_only_frees, sizes[i]);
        CASE_WITH(steady_load_keeps_its_pages, sizes[i]);
    }
    CASE_WITH(consumer_only_frees, 2 * MIB);
    for (size_t i = 0; i < 2; i++) {
        CASE_WITH(pinned_spans_make_way_for_another_size, sizes[i]);
        CASE_WITH(trim_hollows_pinned_spans, sizes[i]);
    }
    CASE(large_swings_keep_their_pages);
    CASE_WITH(rebuilt_heap_keeps_its_pages, 4 * KIB);
    CASE_WITH(rebuilt_heap_keeps_its_pages, MIB + 4 * KIB);
    CASE_WITH(modest_heap_is_given_back_only_once, 40 * KIB);
    CASE(cache_of_drifting_sizes);
    return cases_status();
}
