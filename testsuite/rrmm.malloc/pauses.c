/* No call does more than a bounded amount of work in the kernel, and none holds a lock meanwhile.
 * The work is counted in system calls and their bytes.
 *
 * test-flags: @"$top_srcdir"/testsuite/rrmm.malloc/lib/kernel.flags
 */
#include <rrmm/override.h>

#include "lib/kernel.h"
#include "lib/probe.h"
#include "malloc/arena/pagemap.h"
#include "malloc/arena/tuning.h"
#include "malloc/process.h"

#define LOAD (192 * MIB)

/* What one call may do. */
#define MOST_PURGED    (36 * MIB)
#define MOST_POPULATED (2 * MIB)
enum {
    MOST_CALLS = 330,
    MOST_SPLITS = 6
};

/* Linux's numbers. */
enum {
    ADVICE_FREE = 8,
    ADVICE_POPULATE = 23
};

static _Thread_local struct work {
    size_t calls, purged, populated, splits;
} work;

static void watch(size_t size, int advice)
{
    CHECK_EQ(rr_tls.locks_held, 0);
    work.calls++;
    work.purged += advice == MADV_DONTNEED ? size : 0;
    work.populated += advice == ADVICE_POPULATE ? size : 0;
    work.splits += advice == ADVICE_FREE;
}

static void check_last_call(void)
{
    CHECK_LE(work.calls, MOST_CALLS);
    CHECK_LE(work.purged, MOST_PURGED);
    CHECK_LE(work.populated, MOST_POPULATED);
    CHECK_LE(work.splits, MOST_SPLITS);
    work = (struct work){0};
}

static struct blocks grow(size_t total, size_t size)
{
    struct blocks set = blocks_plan(total, size);
    for (size_t i = 0; i < set.count; i++) {
        CHECK((set.table[i] = malloc(size)) != NULL);
        check_last_call();
    }
    return set;
}

/* Frees all but every `stride`th block, or all if that is 0. */
static void shrink(struct blocks *set, size_t stride)
{
    for (size_t i = 0; i < set->count; i++)
        if (stride == 0 || i % stride != 0) {
            free(set->table[i]);
            set->table[i] = NULL;
            check_last_call();
        }
}

static void freed_in_order(size_t size)
{
    struct blocks set = grow(LOAD, size);
    shrink(&set, 0);
}

static void freed_at_random(size_t size)
{
    struct blocks set = grow(LOAD, size);
    blocks_shuffle(&set);
    shrink(&set, 0);
}

static void thinned(size_t size)
{
    const size_t before = resident();
    struct blocks set = grow(LOAD, size);
    /* One page in 16 stays in use, however many blocks share a page. */
    shrink(&set, 16 * rr_max(4 * KIB / size, 1));
    CHECK_UNDER(growth(resident(), before), LOAD / 2 + LOAD / 16 * page_size() / (4 * KIB));
    shrink(&set, 0);
}

/* The cap on idle memory falls by hundreds of MiB within a few calls. */
static void collapse_the_cap(void)
{
    struct blocks stay = grow(LOAD, 32 * MIB);
    for (int round = 0; round < 2; round++) {
        struct blocks swing = grow(LOAD, 256 * KIB);
        shrink(&swing, 0);
    }
    shrink(&stay, 0);
}

/* How full a call's plan gets depends on where the blocks lie in their huge pages. */
static void cap_collapses(void)
{
    for (size_t shift = 0; shift < RR_HUGE_PAGE; shift += 32 * KIB) {
        const pid_t child = fork();
        if (child == 0) {
            grow(RR_HUGE_PAGE + shift, RR_HUGE_PAGE + shift);
            collapse_the_cap();
            _exit(EXIT_SUCCESS);
        }
        CHECK_EQ(child_status(child), 0);
    }
}

static void a_realloc_that_moves_is_two_calls(void)
{
    RR_STORE(rr_tuning.trim_threshold, GIB);
    const struct blocks adjacent = grow(6 * MIB, 2 * MIB - 64 * KIB);
    struct blocks backlog = grow(LOAD, 8 * MIB);
    shrink(&backlog, 0);
    RR_STORE(rr_tuning.trim_threshold, 0);
    free(adjacent.table[2]);
    check_last_call();

    const uintptr_t before = (uintptr_t)adjacent.table[0];
    const void *moved = realloc(adjacent.table[0], 3 * MIB);
    CHECK(moved != NULL && (uintptr_t)moved != before);
    CHECK_GE(work.purged, MOST_PURGED);
    CHECK_LE(work.purged, 2 * MOST_PURGED);
}

static void *use_every_tier(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    void *blocks[512] = {0};
    for (size_t step = 0; step < 8 * COUNT(blocks); step++) {
        void **block = &blocks[random_below(&random, COUNT(blocks))];
        const size_t size = 1 + random_size(&random, step % 64 == 0 ? 26 : 17);
        if (step % 4 != 0 || size > MIB) {
            free(*block);
            *block = NULL;
        }
        CHECK((*block = realloc(*block, size)) != NULL);
        if (step % 1024 == 0)
            rrmm_trim();
    }
    void *mapping = malloc(40 * MIB);
    CHECK(mapping != NULL && realloc(mapping, 80 * MIB) != NULL);
    return NULL;
}

static void threads_hold_no_lock_in_the_kernel(void)
{
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(use_every_tier, (void *)i);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
    CHECK_GE(kernel.calls[CALL_MREMAP], COUNT(threads));
    CHECK_EQ(rrmm_verify(), 0);
}

/* What mallinfo2 asks for. It would fault if it walked the runs. */
static void totals_visit_no_run(void)
{
    if (page_size() != 4 * KIB)
        skip_test("a page holds more than headers");
    const struct blocks set = grow(8 * MIB, 16);
    const uintptr_t header = (uintptr_t)rr_map_run(set.table[set.count / 2]);
    CHECK(mprotect((void *)rr_align_down(header, page_size()), 1, PROT_NONE) == 0);
    rrmm_stats_t stats = {0};
    rr_engine()->measure(&stats);
    CHECK_EQ(stats.live_bytes, 8 * MIB);
}

int main(void)
{
    static const size_t sizes[] = {256, 4 * KIB, 20 * KIB, MIB, 30 * MIB};

    kernel.watch = watch;
    CASE_AMONG(freed_in_order, 4 * KIB, sizes);
    CASE_AMONG(freed_at_random, 4 * KIB, sizes);
    CASE_WITH(freed_at_random, 20 * KIB);
    CASE_AMONG(thinned, 4 * KIB, sizes);
    CASE(cap_collapses);
    CASE(a_realloc_that_moves_is_two_calls);
    CASE(threads_hold_no_lock_in_the_kernel);
    CASE(totals_visit_no_run);
    return cases_status();
}
