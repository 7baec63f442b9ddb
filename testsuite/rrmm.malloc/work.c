/* The work that calls must not do, counted in page faults, system calls and moves. The standard
 * names reach librrmm through <rrmm/override.h>.
 *
 * test-flags: @"$top_srcdir"/testsuite/rrmm.malloc/lib/kernel.flags
 */
#include <rrmm/override.h>

#include "lib/kernel.h"
#include "lib/probe.h"
#include "os/memory.h"

static void common_path_makes_no_system_call(size_t size)
{
    void *blocks[8];
    size_t before = 0;
    for (int round = -20; round < 2000; round++) {
        if (round == 0)
            before = kernel.all_calls;
        for (size_t i = 0; i < COUNT(blocks); i++)
            blocks[i] = touched_block(size);
        for (size_t i = 0; i < COUNT(blocks); i++)
            free(blocks[i]);
    }
    CHECK_GE(before, 1);
    CHECK_EQ(kernel.all_calls, before);
}

static void realloc_within_usable_size_stays(void)
{
    for (size_t size = 1; size <= 64 * MIB; size = size * 3 + 1) {
        void *block = malloc(size);
        CHECK(block != NULL);
        CHECK(realloc(block, malloc_usable_size(block)) == block);
        CHECK(realloc(block, size) == block);
        free(block);
    }
}

static void realloc_shrinks_and_grows_in_place(size_t size)
{
    void *block = touched_block(size);
    CHECK(realloc(block, size / 2) == block);
    CHECK_UNDER(malloc_usable_size(block), size / 4 * 3);
    CHECK(realloc(block, size) == block);
    CHECK(touched(block, size / 2 - TOUCH_STRIDE + 1, 0));
    free(block);
}

/* Copying at every step would make appending quadratic. */
static void appending_seldom_moves(void)
{
    size_t moves = 0;
    char *block = NULL;
    for (size_t size = 256; size <= 8 * MIB; size += 256) {
        char *grown = realloc(block, size);
        CHECK(grown != NULL);
        moves += grown != block;
        block = grown;
        block[size - 1] = 1;
    }
    CHECK_UNDER(moves, 100);
    free(block);
}

/* Each is in the other's way. */
static void two_arrays_creep(size_t most)
{
    size_t moves = 0;
    char *arrays[2] = {NULL, NULL};
    for (size_t size = 4 * KIB; size <= most; size += 4 * KIB)
        for (size_t i = 0; i < COUNT(arrays); i++) {
            char *grown = realloc(arrays[i], size);
            CHECK(grown != NULL);
            moves += grown != arrays[i];
            arrays[i] = grown;
            grown[0] = 1;
        }
    CHECK_UNDER(moves, 150);
    CHECK_UNDER(kernel.calls[CALL_MREMAP], 80);
}

/* A copy would fault in the pages of the new block; mremap moves none. */
static void huge_realloc_copies_nothing(void)
{
    size_t size = 128 * MIB;
    char *block = malloc(size);
    CHECK(block != NULL);
    block[0] = block[size - 1] = 1;
    const size_t before = resident();
    for (size_t grown = size; grown < 512 * MIB; grown += 96 * MIB) {
        block = realloc(block, grown);
        CHECK(block != NULL && block[0] == 1 && block[size - 1] == 1);
    }
    CHECK_GE(kernel.calls[CALL_MREMAP], 1);
    CHECK_UNDER(growth(peak_resident(), before), 8 * MIB);
    free(block);
}

static void fresh_memory_stays_untouched(size_t size)
{
    const size_t before = resident();
    for (size_t total = 0; total < 256 * MIB; total += 2 * size)
        CHECK(calloc(1, size) != NULL && malloc(size) != NULL);
    CHECK_UNDER(growth(resident(), before), 8 * MIB);
}

static void sparse_table_after_full_ones(void)
{
    for (int i = 0; i < 4; i++)
        touch(calloc(1, 24 * MIB), 24 * MIB, 0);
    const size_t before = resident();
    char *table = calloc(1, 256 * MIB);
    CHECK(table != NULL);
    for (size_t at = 0; at < 256 * MIB; at += 2 * MIB)
        table[at] = 1;
    CHECK_UNDER(growth(resident(), before), 16 * MIB);
}

static void *do_nothing(void *unused)
{
    return unused;
}

/* libc's malloc moves the break too, and sbrk has no lock. */
static void threads_leave_the_break_to_libc(void)
{
    in_idle_thread(do_nothing, NULL);
    free(touched_block(16 * MIB));
    CHECK_EQ(kernel.calls[CALL_SBRK], 0);
}

static void memalign_rounds_the_alignment_up(void)
{
    for (size_t alignment = 0; alignment <= 3 * KIB; alignment += 48) {
        void *block = memalign(alignment, 100);
        CHECK(block != NULL && ((uintptr_t)block & -(uintptr_t)block) >= alignment);
    }
}

/* A heap of the smallest blocks has the most. */
static void bookkeeping_is_under_two_percent(void)
{
    for (size_t total = 0; total < 64 * MIB; total += 16)
        *(char *)malloc(16) = 1;
    rrmm_trim();
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    /* The last huge page may be part used. */
    CHECK_UNDER(stats.resident_bytes, 64 * MIB + 64 * MIB / 50 + 2 * MIB);
}

static void gib_callocs_touch_nothing(void)
{
    enum {
        PAIRS = 1000
    };
    const size_t faults = page_faults(), before = resident();
    for (int i = 0; i < PAIRS; i++) {
        void *block = calloc(1, GIB);
        CHECK(block != NULL);
        free(block);
    }
    CHECK_LE(kernel.all_calls, 6 * PAIRS);
    if (is_emulated())
        return; /* the faults and pages are qemu's, which tracks every page of a mapping */
    CHECK_LE(page_faults() - faults, 2 * PAIRS);
    CHECK_UNDER(growth(peak_resident(), before), 4 * MIB);
}

/* Spans are carved as they are used, and a small heap keeps to small pages. */
static void small_heap_is_small(void)
{
    const size_t before = resident();
    for (size_t size = 16; size <= 1024; size += 16)
        touched_block(size);
    CHECK_UNDER(growth(resident(), before), is_emulated() ? 2 * MIB : MIB);
}

static void trim_gives_idle_memory_back(size_t size)
{
    struct blocks set = blocks_make(8 * MIB, size);
    blocks_free(&set);
    const size_t before = resident(), told = rrmm_trim(), after = resident();
    CHECK_GE(told + 512 * KIB, growth(before, after));
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    CHECK_UNDER(stats.resident_bytes, MIB);
    CHECK_EQ(rrmm_trim(), 0);
}

static void check_trim_tells_the_truth(void)
{
    const size_t before = resident(), told = rrmm_trim(), fell = growth(before, resident());
    CHECK_LE(told, fell + MIB);
    CHECK_GE(told + MIB, fell);
}

/* A page counts once, whether its span stays, thins further, fills again or goes. */
static void trim_counts_what_it_releases(void)
{
    struct blocks set = blocks_make(48 * MIB, KIB);
    for (size_t i = 0; i < set.count; i++)
        if (i % 64 > 1) {
            free(set.table[i]);
            set.table[i] = NULL;
        }
    check_trim_tells_the_truth();
    blocks_thin(&set, 64);
    check_trim_tells_the_truth();
    struct blocks again = blocks_make(8 * MIB, KIB);
    blocks_free(&again);
    check_trim_tells_the_truth();
    blocks_free(&set);
    check_trim_tells_the_truth();
    CHECK_EQ(rrmm_verify(), 0);
}

static void smallest_blocks_fill_large_pages(size_t page)
{
    if (page < page_size())
        skip_test("the pages are larger than that");
    kernel.page = page;
    rr_os_cached_page_size = 0;
    for (size_t total = 0; total < 4 * MIB; total += 16)
        CHECK(malloc(16) != NULL);
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    CHECK_LE(stats.classes[0].span_bytes, 4 * MIB + page);
    CHECK_EQ(rrmm_verify(), 0);
}

int main(void)
{
    CASE_WITH(common_path_makes_no_system_call, 64);
    CASE_WITH(common_path_makes_no_system_call, 100 * KIB);
    CASE(realloc_within_usable_size_stays);
    CASE_WITH(realloc_shrinks_and_grows_in_place, 512 * KIB);
    CASE_WITH(realloc_shrinks_and_grows_in_place, 4 * MIB);
    CASE(appending_seldom_moves);
    CASE_WITH(two_arrays_creep, 128 * MIB);
    CASE(huge_realloc_copies_nothing);
    CASE_WITH(fresh_memory_stays_untouched, 256 * KIB);
    CASE_WITH(fresh_memory_stays_untouched, 4 * MIB);
    CASE_WITH(fresh_memory_stays_untouched, 128 * MIB);
    CASE(sparse_table_after_full_ones);
    CASE(threads_leave_the_break_to_libc);
    CASE(memalign_rounds_the_alignment_up);
    CASE(bookkeeping_is_under_two_percent);
    CASE(gib_callocs_touch_nothing);
    CASE(small_heap_is_small);
    CASE_WITH(trim_gives_idle_memory_back, 64);
    CASE_WITH(trim_gives_idle_memory_back, 100 * KIB);
    CASE_WITH(trim_gives_idle_memory_back, 8 * MIB);
    CASE(trim_counts_what_it_releases);
    CASE_WITH(smallest_blocks_fill_large_pages, 64 * KIB);
    return cases_status();
}
