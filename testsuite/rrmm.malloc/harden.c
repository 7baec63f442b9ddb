/* harden=1 stops every free and realloc of what the program does not hold, at that call: wherever
 * the block has got to since, and whichever thread makes it.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 * test-env: RRMM_OPTIONS=harden=1
 */
#include "lib/misuse.h"
#include "override/mallopt.h"

#include <malloc.h>
#include <rrmm/malloc.h>

int mallopt(int parameter, int value); /* NOLINT(readability-redundant-declaration): musl */

/* With warm bins and remote frees, so that the fast paths are what is tried, and between neighbours
 * that keep its span. */
static char *block_of(size_t size)
{
    void *blocks[8];
    for (size_t round = 0; round < 10; round++) {
        for (size_t i = 0; i < COUNT(blocks); i++)
            blocks[i] = malloc(size);
        for (size_t i = 0; i < COUNT(blocks); i++)
            free(blocks[i]);
    }
    for (size_t i = 0; i < 3; i++)
        blocks[i] = malloc(size);
    return blocks[1];
}

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): the misuses are meant */
static void with_another_between(char *block, size_t size)
{
    void *other = malloc(size);
    free(opaque_pointer(block));
    free(other);
    free(block);
}

/* As a destructor that runs twice does. */
static void after_wiping_it(char *block, size_t size)
{
    free(opaque_pointer(block));
    memset(block, 0, size);
    free(block);
}

static void *warm_up_then_free(void *block)
{
    static void *foreign[64];
    for (size_t i = 0; i < COUNT(foreign); i++) {
        free(foreign[i]);
        foreign[i] = block == NULL ? malloc(16) : NULL;
    }
    free(block);
    return NULL;
}

static void free_elsewhere(char *block, size_t size)
{
    (void)size;
    warm_up_then_free(NULL);
    in_idle_thread(warm_up_then_free, block);
}

static void here_then_elsewhere(char *block, size_t size)
{
    free(opaque_pointer(block));
    free_elsewhere(block, size);
}

static void elsewhere_then_here(char *block, size_t size)
{
    free_elsewhere(block, size);
    free(block);
}

static void twice_elsewhere(char *block, size_t size)
{
    free_elsewhere(block, size);
    free_elsewhere(block, size);
}

static void resize_it(char *block, size_t size)
{
    opaque_pointer(realloc(block, size));
}

static void then_resize_it(char *block, size_t size)
{
    free(opaque_pointer(block));
    resize_it(block, size);
}

static void after_realloc_moved_it(char *block, size_t size)
{
    CHECK(realloc(opaque_pointer(block), 4 * size) != block);
    free(block);
}

static void after_a_trim(char *block, size_t size)
{
    (void)size;
    free(opaque_pointer(block));
    rrmm_trim();
    free(block);
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

static void double_free(size_t size)
{
    char *block = block_of(size);
    const size_t told = malloc_usable_size(block);
    check_stopped(with_another_between, block, size, "double free", told);
    check_stopped(after_wiping_it, block, size, "double free", told);
    check_stopped(then_resize_it, block, size, "double free", told);
    check_stopped(here_then_elsewhere, block, size, "double free", told);
}

static void small_double_free(size_t size)
{
    double_free(size);
    char *block = block_of(size);
    const size_t told = malloc_usable_size(block);
    check_stopped(elsewhere_then_here, block, size, "double free", told);
    check_stopped(twice_elsewhere, block, size, "double free", told);
    check_stopped(after_realloc_moved_it, block, size, "double free", told);
    check_stopped(after_a_trim, block, size, "double free", told);
}

static void inside_a_block(size_t size)
{
    char *block = block_of(size);
    const size_t offsets[] = {1, 8, 16, size / 2, size - 16, size - 1};
    for (size_t i = 0; i < COUNT(offsets); i++) {
        check_stopped(just_free, block + offsets[i], size, "invalid pointer", 0);
        check_stopped(free_elsewhere, block + offsets[i], size, "invalid pointer", 0);
        check_stopped(resize_it, block + offsets[i], size, "invalid pointer", 0);
    }
}

/* A block that the allocator holds, and has never handed out. */
static void never_allocated(void)
{
    char *first = opaque_pointer(malloc(176));
    check_stopped(just_free, first + 176, 0, "double free", 176);
}

static void past_the_first_leaf(void)
{
    for (size_t i = 0; i < 20; i++)
        CHECK(opaque_pointer(malloc(16 * MIB)) != NULL);
    blocks_make(20 * MIB, 208);
    small_double_free(208);
}

static void check_marks_go_back(void (*free_and_trim)(const struct blocks *set))
{
    if (is_emulated())
        skip_test("resident memory is the emulator's");
    struct blocks set = blocks_plan(512 * MIB, 1024);
    const size_t before = resident();
    for (size_t i = 0; i < set.count; i++)
        set.table[i] = malloc(set.size);
    CHECK_GE(growth(resident(), before), 32 * MIB);
    free_and_trim(&set);
    CHECK_UNDER(growth(resident(), before), 16 * MIB);
}

static void in_order(const struct blocks *set)
{
    for (size_t i = 0; i < set->count; i++)
        free(set->table[i]);
    rrmm_trim();
}

static void marks_go_back_with_their_memory(void)
{
    check_marks_go_back(in_order);
}

/* Purging the last few runs joins all the others, whose marks would take a call over its limit. */
static void every_16th_mib_last(const struct blocks *set)
{
    for (size_t last = 0; last < 2; last++) {
        for (size_t i = 0; i < set->count; i++)
            if ((i * set->size / MIB % 16 == 0) == last)
                free(set->table[i]);
        rrmm_trim();
        CHECK_EQ(mallopt(RR_M_TRIM_THRESHOLD, 1 << 30), 1);
    }
}

static void a_trim_purges_all_the_marks(void)
{
    check_marks_go_back(every_16th_mib_last);
}

static void is_reported(void)
{
    rrmm_stats_t stats;
    rrmm_stats(&stats);
    CHECK_EQ(stats.modes, RRMM_MODE_HARDEN);
}

int main(void)
{
    CASE_WITH(small_double_free, 16);
    CASE_WITH(small_double_free, 48);
    CASE_WITH(small_double_free, 1000);
    CASE_WITH(double_free, 64 * KIB);
    CASE_WITH(inside_a_block, 48);
    CASE_WITH(inside_a_block, 12 * KIB);
    CASE_WITH(inside_a_block, 64 * KIB);
    CASE_WITH(inside_a_block, 40 * MIB);
    CASE(never_allocated);
    CASE(past_the_first_leaf);
    CASE(marks_go_back_with_their_memory);
    CASE(a_trim_purges_all_the_marks);
    CASE(is_reported);
    return cases_status();
}
