/* What pools hand out, what they keep, and what they give back. */
#include "pools.h"

static const unsigned kinds[] = {0, RRMM_POOL_INTERLEAVE, RRMM_POOL_PER_CPU};

static void for_each_kind(void (*test)(rrmm_pool_t *pool))
{
    for (size_t i = 0; i < COUNT(kinds); i++) {
        rrmm_pool_t *pool = make_pool(NULL, kinds[i], 0);
        test(pool);
        rrmm_pool_destroy(pool);
    }
}

#define RUN_EACH_KIND(test) (for_each_kind(test), report_case("PASS", #test))

static void macro_and_function_agree(rrmm_pool_t *pool)
{
    const char *last = NULL;
    size_t used = 0;
    for (size_t i = 0; i < 2000; i++) {
        const size_t size = i < 10 ? 0 : i / 2;
        const char *memory = i % 2 ? rrmm_palloc(pool, size) : (rrmm_palloc)(pool, size);
        CHECK(memory != NULL && memory != last && (uintptr_t)memory % RRMM_POOL_ALIGNMENT == 0);
        used += size == 0 ? 16 : (size + 15) / 16 * 16;
        last = memory;
    }
    CHECK_EQ(stats_of(pool).used, used);
    size_t once = 1;
    CHECK(rrmm_palloc(pool, once++) != NULL && once == 2);
}

static void sizes_that_overflow_give_null(rrmm_pool_t *pool)
{
    filled(pool, 1, 0);
    for (size_t less = 0; less < 4 * MIB; less += less < 300 ? 1 : less / 2) {
        CHECK_NULL(rrmm_palloc(pool, SIZE_MAX - less), ENOMEM);
        CHECK_NULL(rrmm_pcalloc(pool, SIZE_MAX - less), ENOMEM);
        CHECK_NULL(rrmm_palloc_aligned(pool, SIZE_MAX - less, 4096), ENOMEM);
        CHECK_NULL(rrmm_palloc_aligned(pool, SIZE_MAX / 2 - less, SIZE_MAX / 2 + 1), ENOMEM);
        CHECK_NULL(rrmm_pstrmemdup(pool, "", SIZE_MAX - less), ENOMEM);
        CHECK_EQ(refusal(pool, (rrmm_pool_attr_t){.reserve = SIZE_MAX - less}), ENOMEM);
        if (SIZE_MAX > UINT32_MAX)
            CHECK_NULL(rrmm_palloc(pool, SIZE_MAX / 2 - less), ENOMEM);
    }
    CHECK_EQ(stats_of(pool).used, 16);
    filled(pool, MIB, 0);
}

static void alignments_are_honoured(rrmm_pool_t *pool)
{
    for (size_t alignment = 1; alignment <= 64 * MIB; alignment *= 2) {
        char *memory = rrmm_palloc_aligned(pool, 100, alignment);
        CHECK(memory != NULL && (uintptr_t)memory % alignment == 0);
        memset(memory, 1, 100);
    }
    CHECK(rrmm_palloc_aligned(pool, 1, 0) != NULL);
    CHECK_NULL(rrmm_palloc_aligned(pool, 1, 48), EINVAL);
}

static void pcalloc_zeroes_what_a_clear_kept(rrmm_pool_t *pool)
{
    for (size_t size = 1; size < MIB; size *= 3) {
        filled(pool, size, 0xFF);
        rrmm_pool_clear(pool);
        const void *memory = rrmm_pcalloc(pool, size);
        CHECK(memory != NULL && holds(memory, size, 0));
        rrmm_pool_clear(pool);
    }
}

static void strings(rrmm_pool_t *pool)
{
    const char unterminated[3] = {'a', 'b', 'c'};
    CHECK(strcmp(rrmm_pstrndup(pool, unterminated, 3), "abc") == 0);
    CHECK(strcmp(rrmm_pstrndup(pool, "ab", SIZE_MAX), "ab") == 0);
    CHECK(memcmp(rrmm_pstrmemdup(pool, "a\0bc", 3), "a\0b", 4) == 0);
    CHECK(strcmp(rrmm_pstrcat(pool, (char *)NULL), "") == 0);
    CHECK(strcmp(rrmm_pstrcat(pool, "a", "", "bc", (char *)NULL), "abc") == 0);
    CHECK(rrmm_pstrdup(pool, NULL) == NULL && rrmm_pstrndup(pool, NULL, 1) == NULL);
    CHECK(rrmm_pmemdup(pool, NULL, 1) == NULL && rrmm_pstrmemdup(pool, NULL, 1) == NULL);
    for (int width = 1; width < 20000; width += width < 600 ? 1 : width) {
        const char *text = rrmm_psprintf(pool, "%*d%s", width, 7, "!");
        CHECK(text != NULL && holds(text, (size_t)width - 1, ' '));
        CHECK(strcmp(text + width - 1, "7!") == 0);
    }
}

static void use(rrmm_pool_t *pool, size_t total)
{
    enum {
        PIECE = 4000
    };
    for (size_t done = 0; done < total; done += PIECE)
        *(char *)filled(pool, PIECE, 1) = 2;
}

static void clearing_keeps_memory_up_to_the_cap(rrmm_pool_t *pool)
{
    const size_t first_block = 64 * KIB;
    use(pool, 5 * (size_t)RRMM_POOL_KEEP);
    rrmm_pool_clear(pool);
    const rrmm_pool_stats_t stats = stats_of(pool);
    CHECK_EQ(stats.used, 0);
    CHECK_GE(stats.available, RRMM_POOL_KEEP / 2);
    CHECK_LE(stats.available, RRMM_POOL_KEEP + first_block);
    CHECK_LE(stats.capacity, RRMM_POOL_KEEP + first_block);

    long faults = 0;
    for (int round = 0; round < 10; round++) {
        faults = page_faults();
        use(pool, RRMM_POOL_KEEP / 2);
        rrmm_pool_clear(pool);
    }
    CHECK_LE(page_faults() - faults, 16);
}

static void the_same_calls_find_the_same_memory(void)
{
    rrmm_pool_t *pool = make_subpool(NULL);
    void *first[500];
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < COUNT(first); i++) {
            void *memory = filled(pool, 10 * i, round);
            CHECK(round == 0 || memory == first[i]);
            first[i] = memory;
        }
        rrmm_pool_clear(pool);
    }
    rrmm_pool_destroy(pool);
}

static void a_gigabyte_goes_back(void)
{
    for (size_t i = 0; i < 2; i++) {
        const size_t before = status_bytes("VmRSS:");
        const size_t total = i == 0 ? 1024 * MIB : 128 * MIB;
        rrmm_pool_t *pool = make_pool(NULL, kinds[i], 0);
        use(pool, total / 2);
        use(make_subpool(pool), total / 4);
        filled(pool, total / 4, 1);
        CHECK_GE(status_bytes("VmRSS:"), before + total / 8 * 7);
        rrmm_pool_destroy(pool);
        CHECK_LE(status_bytes("VmRSS:"), before + total / 16);
    }
}

static void a_subpool_does_not_keep_a_large_mapping_alive(void)
{
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_INTERLEAVE, 0);
    rrmm_pool_t *large = make_subpool(top);
    CHECK(rrmm_palloc(large, 64 * MIB) != NULL);
    make_subpool(top);
    rrmm_pool_destroy(large);
    CHECK_LE(stats_of(top).available, MIB);
    rrmm_pool_destroy(top);
}

int main(void)
{
    /* On one core, a per-CPU pool is as predictable as the others. */
    move_to_cpu(sched_getcpu());
    RUN_EACH_KIND(macro_and_function_agree);
    RUN_EACH_KIND(sizes_that_overflow_give_null);
    RUN_EACH_KIND(alignments_are_honoured);
    RUN_EACH_KIND(pcalloc_zeroes_what_a_clear_kept);
    RUN_EACH_KIND(strings);
    RUN_EACH_KIND(clearing_keeps_memory_up_to_the_cap);
    RUN(the_same_calls_find_the_same_memory);
    RUN(a_subpool_does_not_keep_a_large_mapping_alive);
    RUN_IF(!is_emulated(), "the resident size is qemu's", a_gigabyte_goes_back);
    return 0;
}
