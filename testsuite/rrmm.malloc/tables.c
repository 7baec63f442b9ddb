/* The size classes and the page map, at the corners that ordinary use seldom reaches. */
#include "lib/cases.h"
#include "malloc/arena/pagemap.h"
#include "malloc/base/size-classes.h"
#include "malloc/thread/marks.h"

#include <rrmm/malloc.h>

static void every_size_gets_the_least_class_that_holds_it(void)
{
    for (size_t size = 1; size <= RR_CLASS_MAX; size++) {
        const size_t size_class = rr_class_of(size);
        CHECK(size_class != 0 && size_class < RR_CLASSES);
        CHECK_GE(rr_class_sizes[size_class], size);
        CHECK_OP(rr_class_sizes[size_class - 1], <, size);
        CHECK_EQ(rr_class_is_small(size_class), size <= RR_SMALL_MAX);
        if (size <= RR_SMALL_MAX)
            CHECK_EQ(rr_class_reciprocals[size_class], UINT32_MAX / rr_class_sizes[size_class] + 1);
        /* The class keeps every power of two that divides the size. */
        CHECK_EQ(rr_class_sizes[size_class] % (size & -size), 0);
    }
}

/* So it does where the program break lies low, in a program that is not position-independent. */
static void null_is_ignored_when_the_map_covers_address_zero(void)
{
    CHECK(rr_map_cover(NULL, RR_PAGE));
    rrmm_free(NULL); /* before the thread has an owner */
    void *block = rrmm_realloc(NULL, 1);
    CHECK(block != NULL);
    rrmm_free(NULL);
    CHECK_EQ(rrmm_usable_size(NULL), 0);
    rrmm_free(block);
    CHECK_EQ(rrmm_verify(), 0);
}

static void addresses_that_share_a_slot_stay_apart(void)
{
    if (SIZE_MAX <= UINT32_MAX)
        skip_test("32-bit addresses share no slot");
    const uintptr_t period = (uintptr_t)((uint64_t)RR_ROOT_SLOTS << RR_LEAF_SHIFT);
    static rr_run_t runs[3];
    for (uintptr_t i = 0; i < RR_COUNT(runs); i++) {
        const char *address = (const char *)(RR_PAGE + i * period);
        CHECK(rr_map_cover(address, RR_PAGE));
        rr_map_set_range(address, 1, &runs[i], (uint32_t)i + 1);
    }
    for (uintptr_t i = 0; i < RR_COUNT(runs); i++) {
        const char *address = (const char *)(RR_PAGE + i * period);
        rr_map_entry_t entry;
        CHECK(rr_map_run(address) == &runs[i]);
        CHECK_EQ(rr_map_tag(address), i + 1);
        CHECK(!rr_map_fast_lookup(address, &entry) || entry.tag == i + 1);
    }
}

/* The first address that is covered is the origin. Below it, positions wrap around. */
static void entries_cross_both_edges_of_the_front_leaf(void)
{
    const uintptr_t origin = 3 << 20, edges[] = {origin + (1 << RR_LEAF_SHIFT), origin};
    static rr_run_t run;
    rr_map_entry_t entry;
    CHECK(!rr_map_fast_lookup((const char *)origin, &entry));
    CHECK(rr_map_cover((const char *)origin, RR_PAGE));
    CHECK_EQ(rr_map_key((const char *)edges[0] - 1), 0);
    for (size_t i = 0; i < RR_COUNT(edges); i++) {
        const char *start = (const char *)(edges[i] - RR_PAGE);
        CHECK(rr_map_cover(start, 2 * (size_t)RR_PAGE));
        rr_map_set_range(start, 2, &run, 7);
        for (ptrdiff_t page = -1; page <= 2; page++) {
            const bool inside = page == 0 || page == 1;
            CHECK(rr_map_fast_lookup(start + page * RR_PAGE, &entry));
            CHECK_EQ(entry.tag, inside ? 7 : 0);
            CHECK(rr_mark_at(&entry) == rr_mark_of(start + page * RR_PAGE));
            CHECK(rr_map_run(start + page * RR_PAGE) == (inside ? &run : NULL));
        }
        rr_map_set_range(start, 2, NULL, 0);
    }
}

int main(void)
{
    CASE(every_size_gets_the_least_class_that_holds_it);
    CASE(null_is_ignored_when_the_map_covers_address_zero);
    CASE(addresses_that_share_a_slot_stay_apart);
    CASE(entries_cross_both_edges_of_the_front_leaf);
    return cases_status();
}
