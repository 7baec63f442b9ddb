/* A profile's sums against the truth, for each way to allocate and to free. The allocator seeds
 * itself, so each bound is six standard errors: a sound one passes it once in 10^8 times.
 *
 * test-link: malloc
 * test-flags: -fno-builtin -lm
 * test-env: RRMM_OPTIONS=profile=heap,profile_rate=2K
 */
#include "../rrmm.malloc/lib/probe.h"
#include "os/stack.h"

#include <math.h>
#include <rrmm/malloc.h>

enum {
    RATE = 2048,
    BYTES = 16 << 20 /* which gives a bound of 7% */
};

typedef struct {
    double live_blocks, live_bytes, blocks, bytes;
} sums_t;

static sums_t sums(void)
{
    char line[256] = "";
    CHECK_EQ(rrmm_profile_write("now"), 0);
    const int file = open("now", O_RDONLY);
    CHECK(read(file, line, sizeof line - 1) > 0);
    close(file);
    sums_t got;
    CHECK_EQ(sscanf(line, "heap profile: %lf: %lf [%lf: %lf]", &got.live_blocks, &got.live_bytes,
                    &got.blocks, &got.bytes),
             4);
    return got;
}

/* `bytes` is what the blocks behind the figure come to. */
static void check_near(double estimate, size_t truth, size_t bytes)
{
    const double bound = 6 * sqrt((double)RATE / (double)bytes) * (double)truth + 2;
    CHECK_LE(fabs(estimate - (double)truth), bound);
}

static void *by_calloc(size_t size)
{
    return calloc(size, 1);
}

static void *by_growing(size_t size)
{
    return realloc(malloc(1), size);
}

static void *by_shrinking(size_t size)
{
    return realloc(malloc(3 * size), size);
}

static void *by_alignment(size_t size)
{
    return aligned_alloc(size < 1000 ? 256 : 8192, size);
}

static void *free_all(void *set)
{
    const struct blocks *blocks = set;
    for (size_t i = 0; i < blocks->count; i++)
        free(blocks->table[i]);
    return NULL;
}

static void *nothing(void *unused)
{
    return unused;
}

static void kept_then_freed(void *(*make)(size_t), size_t size, bool elsewhere)
{
    in_dead_thread(nothing, NULL); /* libc keeps blocks for its first thread */
    struct blocks set = blocks_plan(BYTES, size);
    const sums_t before = sums();
    for (size_t i = 0; i < set.count; i++)
        CHECK((set.table[i] = make(size)) != NULL);
    const sums_t full = sums();
    check_near(full.live_bytes - before.live_bytes, set.count * size, BYTES);
    check_near(full.live_blocks - before.live_blocks, set.count, BYTES);
    elsewhere ? in_dead_thread(free_all, &set) : (void)free_all(&set);
    CHECK_EQ(sums().live_bytes, before.live_bytes);
    CHECK_GE(sums().bytes, full.bytes);
    CHECK_EQ(rrmm_verify(), 0);
}

static void every_call(size_t size)
{
    kept_then_freed(malloc, size, false);
    kept_then_freed(malloc, size, true);
    kept_then_freed(by_calloc, size, false);
    kept_then_freed(by_growing, size, true);
    kept_then_freed(by_shrinking, size, false);
    kept_then_freed(by_alignment, size, false);
}

/* All from the thread's cache, so that only the countdown can pick one. */
static void short_lived(size_t size)
{
    const size_t count = 4 * (size_t)BYTES / size;
    const sums_t before = sums();
    for (size_t i = 0; i < count; i++)
        free(malloc(size));
    const sums_t after = sums();
    check_near(after.bytes - before.bytes, count * size, count * size);
    CHECK_EQ(after.live_bytes, before.live_bytes);
}

/* A fixed stride, or scaling by a stack's mean size, would be far out here. */
static void in_step_with_the_rate(void)
{
    const size_t count = BYTES / 64;
    const sums_t before = sums();
    for (size_t i = 0; i < 2 * count; i++) {
        void *block = malloc(i % 2 == 0 ? 64 : RATE - 64);
        if (i % 2 != 0)
            free(block);
    } /* NOLINT(clang-analyzer-unix.Malloc): the leak is meant */
    check_near(sums().live_bytes - before.live_bytes, BYTES, BYTES);
}

static void *take_one(void *slot)
{
    *(void **)slot = malloc(RATE / 2);
    return NULL;
}

/* A thread's first block is no more likely to be picked than any other, and no less. */
static void short_threads(void)
{
    static void *blocks[1500];
    in_dead_thread(nothing, NULL);
    const sums_t before = sums();
    for (size_t i = 0; i < COUNT(blocks); i++)
        in_dead_thread(take_one, &blocks[i]);
    check_near(sums().live_blocks - before.live_blocks, COUNT(blocks), COUNT(blocks) * RATE / 2);
}

static void failed_realloc_keeps_its_sample(void)
{
    const sums_t before = sums();
    void *block = malloc(40 * MIB);
    CHECK((block = realloc(block, 80 * MIB)) != NULL);
    CHECK(realloc(block, opaque(PTRDIFF_MAX)) == NULL);
    CHECK_EQ(sums().live_bytes - before.live_bytes, 80 * MIB);
    free(block);
    CHECK_EQ(sums().live_bytes, before.live_bytes);
}

static void calls_are_still_counted(void)
{
    rrmm_stats_t before, after;
    rrmm_stats(&before);
    for (size_t i = 0; i < 100000; i++)
        free(malloc(100));
    rrmm_stats(&after);
    CHECK(after.modes & RRMM_MODE_PROFILE);
    CHECK_EQ(after.malloc_calls - before.malloc_calls, 100000);
    CHECK_EQ(after.live_bytes, before.live_bytes);
}

int main(void)
{
    static const size_t sizes[] = {24, 1000, 15 * KIB + 1, 16 * KIB, MIB};
    if (!RR_OS_WALKS_STACKS)
        skip_test("there is no profile on this processor");
    CASE_AMONG(every_call, 200, sizes);
    CASE_WITH(every_call, 5000);
    CASE_WITH(every_call, 40 * KIB);
    CASE_AMONG(short_lived, 40, sizes);
    CASE_WITH(short_lived, 3000);
    CASE_WITH(short_lived, 20 * KIB);
    CASE(in_step_with_the_rate);
    CASE(short_threads);
    CASE(failed_realloc_keeps_its_sample);
    CASE(calls_are_still_counted);
    return cases_status();
}
