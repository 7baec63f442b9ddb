/* The statistics agree with what the program did, and with the kernel. Only this test's own calls
 * reach librrmm, so the counts are exact.
 *
 * test-link: shared
 */
#include <rrmm/override.h>

#include "lib/probe.h"

static rrmm_stats_t stats_now(void)
{
    rrmm_stats_t stats;
    memset(&stats, 0xff, sizeof stats);
    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats;
}

static void *make_one_of_each_call(void *argument)
{
    const size_t size = *(const size_t *)argument;
    void *blocks[] = {malloc(size), malloc(size), calloc(1, size), aligned_alloc(64, size), NULL};
    CHECK_EQ(posix_memalign(&blocks[4], 8192, size), 0);
    blocks[0] = realloc(blocks[0], size + 1);
    blocks[0] = realloc(blocks[0], size * 3);
    blocks[1] = reallocarray(blocks[1], 1, size / 3);
    CHECK(malloc(opaque(SIZE_MAX)) == NULL && calloc(opaque(SIZE_MAX), 2) == NULL);
    CHECK(realloc(blocks[2], opaque(SIZE_MAX)) == NULL);
    free(NULL);
    for (size_t i = 0; i < COUNT(blocks); i++)
        free(blocks[i]);
    return NULL;
}

static void calls_by_kind(size_t size)
{
    make_one_of_each_call(&size);
    in_dead_thread(make_one_of_each_call, &size);
    in_idle_thread(make_one_of_each_call, &size);
    const rrmm_stats_t stats = stats_now();
    CHECK_EQ(stats.malloc_calls, 3 * 2);
    CHECK_EQ(stats.calloc_calls, 3 * 1);
    CHECK_EQ(stats.aligned_calls, 3 * 2);
    CHECK_EQ(stats.realloc_calls, 3 * 3);
    CHECK_EQ(stats.free_calls, 3 * 5);
    CHECK_EQ(stats.failed_calls, 3 * 3);
    CHECK_EQ(stats.live_bytes, 0);
    CHECK_EQ(stats.modes, 0);
}

static struct blocks shared;

static void *produce(void *size)
{
    shared = blocks_make(24 * MIB, *(const size_t *)size);
    return NULL;
}

static void live_peak_mapped_and_resident(size_t size)
{
    const size_t before = resident();
    in_idle_thread(produce, &size);
    const size_t live = shared.count * malloc_usable_size(shared.table[0]);
    rrmm_stats_t stats = stats_now();
    CHECK_EQ(stats.live_bytes, live);
    CHECK_GE(stats.peak_bytes, live);
    CHECK_LE(stats.peak_bytes, live + live / 4);
    /* Under qemu-user, the page map in /proc goes by the emulator's addresses. */
    if (!is_emulated()) {
        CHECK_GE(stats.resident_bytes, shared.count * size);
        CHECK_LE(stats.resident_bytes, growth(resident(), before) + MIB);
    }
    CHECK_GE(stats.mapped_bytes, stats.resident_bytes);
    CHECK_LE(stats.mapped_bytes, status_bytes("VmSize:"));

    blocks_free(&shared);
    stats = stats_now();
    CHECK_EQ(stats.live_bytes, 0);
    CHECK_GE(stats.peak_bytes, live);
}

static void untouched_memory_is_not_resident(void)
{
    void *block = malloc(200 * MIB);
    const rrmm_stats_t stats = stats_now();
    CHECK_GE(stats.mapped_bytes, 200 * MIB);
    if (!is_emulated())
        CHECK_UNDER(stats.resident_bytes, 4 * MIB);
    CHECK_EQ(stats.large_blocks, 1);
    CHECK_EQ(stats.large_bytes, malloc_usable_size(block));
}

static void use_by_size_class(void)
{
    rrmm_stats_t stats = stats_now();
    CHECK(stats.class_count > 0 && stats.class_count <= RRMM_STATS_CLASSES);
    size_t live = 0;
    for (size_t i = 0; i < stats.class_count; i++) {
        CHECK(i == 0 || stats.classes[i].block_size > stats.classes[i - 1].block_size);
        for (size_t copies = 0; copies <= i; copies++)
            live += malloc_usable_size(malloc(stats.classes[i].block_size));
    }
    void *large = malloc(stats.classes[stats.class_count - 1].block_size + 1);

    stats = stats_now();
    for (size_t i = 0; i < stats.class_count; i++) {
        CHECK_EQ(stats.classes[i].live_blocks, i + 1);
        CHECK_GE(stats.classes[i].span_bytes, (i + 1) * stats.classes[i].block_size);
    }
    CHECK_EQ(stats.large_blocks, 1);
    CHECK_EQ(stats.live_bytes, live + malloc_usable_size(large));
}

static void cache_hit_rate(void)
{
    enum {
        CALLS = 10000
    };
    for (int i = 0; i < CALLS; i++)
        free(malloc(64));
    const rrmm_stats_t stats = stats_now();
    CHECK_EQ(stats.cache_hits + stats.cache_misses, CALLS);
    CHECK(stats.cache_misses >= 1 && stats.cache_misses < 10);
}

static const char *printed(unsigned flags)
{
    static char text[16384];
    int ends[2];
    CHECK(pipe(ends) == 0);
    CHECK_EQ(rrmm_stats_print(ends[1], flags), 0);
    const ssize_t length = read(ends[0], text, sizeof text - 1);
    CHECK(length > 0 && text[length - 1] == '\n');
    text[length] = '\0';
    return text;
}

static uint64_t json_number(const char *json, const char *key)
{
    const char *at = strstr(json, key);
    CHECK(at != NULL && at[-1] == '"' && strncmp(at + strlen(key), "\":", 2) == 0);
    return strtoull(at + strlen(key) + 2, NULL, 10);
}

#define CHECK_FIELD(field) CHECK_EQ(json_number(json, #field), stats.field)

static void table_and_json(void)
{
    size_t size = 100;
    make_one_of_each_call(&size);
    for (int i = 0; i < 775; i++)
        CHECK(malloc(i < 7 ? MIB : 48) != NULL);
    const rrmm_stats_t stats = stats_now();
    const char *json = printed(RRMM_STATS_JSON);
    CHECK(json[0] == '{' && strcmp(strchr(json, '\n') - 1, "}\n") == 0);
    CHECK_FIELD(malloc_calls);
    CHECK_FIELD(calloc_calls);
    CHECK_FIELD(realloc_calls);
    CHECK_FIELD(aligned_calls);
    CHECK_FIELD(free_calls);
    CHECK_FIELD(failed_calls);
    CHECK_FIELD(cache_hits);
    CHECK_FIELD(cache_misses);
    CHECK_FIELD(live_bytes);
    CHECK_FIELD(peak_bytes);
    CHECK_FIELD(mapped_bytes);
    CHECK_FIELD(large_blocks);
    CHECK_FIELD(large_bytes);
    CHECK(json_number(json, "resident_bytes") > 0);

    const char *table = printed(0);
    const char *const words[] = {"777", "768", "live", "peak", "mapped", "resident", "hit"};
    for (size_t i = 0; i < COUNT(words); i++)
        CHECK(strstr(table, words[i]) != NULL);
}

static void wrong_arguments(void)
{
    CHECK_EQ(rrmm_stats(NULL), EINVAL);
    CHECK_EQ(rrmm_stats_print(STDOUT_FILENO, 1U << 7), EINVAL);
    CHECK_EQ(rrmm_stats_print(999, 0), EBADF);
    CHECK(strcmp(rrmm_version(), PACKAGE_VERSION) == 0);
}

int main(void)
{
    static const size_t sizes[] = {96, 200 * KIB, 24 * MIB};

    for (size_t i = 0; i < COUNT(sizes); i++) {
        CASE_WITH(calls_by_kind, sizes[i]);
        CASE_WITH(live_peak_mapped_and_resident, sizes[i]);
    }
    CASE(untouched_memory_is_not_resident);
    CASE(use_by_size_class);
    CASE(cache_hit_rate);
    CASE(table_and_json);
    CASE(wrong_arguments);
    return cases_status();
}
