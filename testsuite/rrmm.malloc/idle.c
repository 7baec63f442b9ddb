/* Resident memory follows live data down, with no further call, whoever frees
 * and in whatever order.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "lib/probe.h"

/* Enough that keeping even half of it breaks IDLE_LIMIT. */
#define LOAD (144 * MIB)

static size_t baseline;
static struct blocks shared;

static void check_idle(void)
{
    CHECK_UNDER(growth(resident(), baseline), IDLE_LIMIT);
}

static void *produce(void *size)
{
    shared = blocks_make(LOAD, *(const size_t *)size);
    return NULL;
}

static void *consume(void *unused)
{
    blocks_free(&shared);
    return unused;
}

static void free_500_mib(size_t size)
{
    shared = blocks_make(500 * MIB, size);
    CHECK_GE(resident(), 500 * MIB - size);
    blocks_free(&shared);
    check_idle();
}

/* A cache of the blocks freed last pins a page of every span. */
static void free_shuffled(size_t size)
{
    produce(&size);
    blocks_shuffle(&shared);
    blocks_free(&shared);
    check_idle();
}

/* The same with a cache for each of many classes, as when a tree of mixed nodes is torn down. */
static void free_mixed_sizes_shuffled(size_t largest)
{
    uint64_t random = 1;
    shared = blocks_plan(LOAD, largest / 2);
    shared.size = 1;
    for (size_t i = 0; i < shared.count; i++)
        shared.table[i] = touched_block(1 + random_below(&random, largest));
    blocks_shuffle(&shared);
    blocks_free(&shared);
    check_idle();
}

/* Reuse teaches an allocator to keep more. */
static void free_after_reuse(size_t size)
{
    for (int round = 0; round < 3; round++) {
        produce(&size);
        blocks_free(&shared);
    }
    check_idle();
}

/* Once the ceiling of 32 MiB has begun to lift, timing decides whether IDLE_LIMIT holds. */
static void that_reuse_lifts_no_ceiling(void)
{
    free_after_reuse(4 * MIB);
    CHECK_UNDER(growth(resident(), baseline), 40 * MIB);
}

static void free_for_idle_producer(size_t size)
{
    in_idle_thread(produce, &size);
    blocks_free(&shared);
    check_idle();
}

static void free_shuffled_for_idle_producer(size_t size)
{
    in_idle_thread(produce, &size);
    blocks_shuffle(&shared);
    in_idle_thread(consume, NULL);
    check_idle();
}

static void free_for_dead_producer(size_t size)
{
    in_dead_thread(produce, &size);
    blocks_free(&shared);
    check_idle();
}

static void *produce_and_thin(void *size)
{
    produce(size);
    blocks_thin(&shared, 2);
    return NULL;
}

/* The producer's own frees leave it every span half used. */
static void free_the_rest_for_idle_producer(size_t size)
{
    in_idle_thread(produce_and_thin, &size);
    blocks_free(&shared);
    check_idle();
}

static void free_in_child_for_lost_producer(size_t size)
{
    in_idle_thread(produce, &size);
    pid_t child = fork();
    if (child == 0) {
        blocks_free(&shared);
        check_idle();
        _exit(0);
    }
    CHECK(child_status(child) == 0);
}

static void one_survivor_a_mib(size_t size)
{
    shared = blocks_make(LOAD, size);
    blocks_thin(&shared, size < MIB / 16 ? MIB / size : 16);
    CHECK_UNDER(growth(resident(), baseline), IDLE_LIMIT + shared.count * sizeof(void *));
    blocks_free(&shared);
}

/* A program locks a key in RAM, and frees it without unlocking. The kernel refuses to purge any
 * range that holds that page. */
static void one_locked_page(void)
{
    size_t size = 256 * KIB;
    produce(&size);
    if (mlock(shared.table[shared.count - 2], 1) != 0)
        skip_test("no memory may be locked");
    blocks_free(&shared);
    check_idle();
}

static void shrink_by_realloc(size_t size)
{
    produce(&size);
    for (size_t i = 0; i < shared.count; i++) {
        shared.table[i] = realloc(shared.table[i], size / 32);
        CHECK(shared.table[i] != NULL);
    }
    check_idle();
}

static void *use_every_size(void *unused)
{
    for (size_t size = 16; size <= 256 * KIB; size += size / 4) {
        struct blocks set = blocks_make(size + 32 * KIB, size);
        blocks_free(&set);
    }
    return unused;
}

static void *do_nothing(void *unused)
{
    return unused;
}

/* What a bare thread costs, which under qemu is much, is not the allocator's. */
static void check_idle_threads(int count, thread_fn *body, void *argument)
{
    const size_t before = resident();
    for (int i = 0; i < count; i++)
        in_idle_thread(do_nothing, NULL);
    baseline += 2 * growth(resident(), before);
    for (int i = 0; i < count; i++)
        in_idle_thread(body, argument);
    check_idle();
}

/* What one thread may cache is small; what 200 may cache must be so too. */
static void many_idle_threads(void)
{
    check_idle_threads(200, use_every_size, NULL);
}

static void *work_in_batches(void *size)
{
    void *blocks[16];
    for (int round = 0; round < 500; round++) {
        for (size_t i = 0; i < COUNT(blocks); i++) {
            const size_t own = *(const size_t *)size * (1 + i % 4);
            blocks[i] = malloc(own);
            CHECK(blocks[i] != NULL);
            touch(blocks[i], round % 100 == 99 ? own : 1, 0);
        }
        for (size_t i = 0; i < COUNT(blocks); i++)
            free(blocks[i]);
    }
    return NULL;
}

/* A server's pool of workers, each of which once was busy enough to earn a large cache. */
static void busy_threads_fall_idle(size_t size)
{
    check_idle_threads(64, work_in_batches, &size);
}

int main(void)
{
    static const size_t sizes[] = {128, 3 * KIB, 16 * KIB, 256 * KIB, 4 * MIB, 48 * MIB};
    static const size_t mixes[] = {256, KIB, 16 * KIB, MIB};

    baseline = resident();
    CASE_AMONG(free_500_mib, 3 * KIB, sizes);
    CASE_AMONG(free_shuffled, 256 * KIB, sizes);
    CASE_AMONG(free_mixed_sizes_shuffled, 3 * KIB, mixes);
    CASE_AMONG(free_after_reuse, 4 * MIB, sizes);
    CASE(that_reuse_lifts_no_ceiling);
    CASE_AMONG(free_for_idle_producer, 16 * KIB, sizes);
    CASE_AMONG(free_shuffled_for_idle_producer, KIB, sizes);
    CASE_AMONG(free_for_dead_producer, 3 * KIB, sizes);
    CASE_AMONG(free_the_rest_for_idle_producer, 3 * KIB, sizes);
    CASE_AMONG(free_in_child_for_lost_producer, 3 * KIB, sizes);
    CASE_AMONG(one_survivor_a_mib, KIB, sizes);
    CASE_AMONG(shrink_by_realloc, 256 * KIB, sizes);
    CASE(one_locked_page);
    CASE(many_idle_threads);
    CASE_WITH(busy_threads_fall_idle, 64 * KIB);
    return cases_status();
}
