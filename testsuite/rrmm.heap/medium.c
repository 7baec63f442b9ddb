/* The heap behind callbacks: the same layout as in memory, and proof against any content. */
#include "heap/medium.h"
#include "heap/heap.h"
#include "model.h"

enum {
    SIZE = 16 * 1024,
    BLOCKS = 32
};

static uint64_t words[SIZE / 8]; /* payloads */
static unsigned stores;
static bool stays_walkable;
static uint64_t seed = 1;
static int walk(uint64_t *used);
static int load(void *context, uint64_t offset, uint64_t *payload);
static void store(void *context, uint64_t offset, uint64_t payload);
static rr_medium_t medium = {.load = load, .store = store};

static int load(void *context, uint64_t offset, uint64_t *payload)
{
    CHECK(context == NULL && offset % 8 == 0 && offset + 8 <= medium.size);
    *payload = words[offset / 8];
    return 0;
}

static void store(void *context, uint64_t offset, uint64_t payload)
{
    CHECK(context == NULL && offset % 8 == 0 && offset + 8 <= medium.size);
    CHECK(payload < RR_GUARD_LIMIT);
    words[offset / 8] = payload;
    stores++;
    CHECK(!stays_walkable || walk(&payload) == 0);
}

/* Frees the block if there is one, or else allocates it. */
static int toggle(uint64_t *block, size_t size, unsigned flags)
{
    const uint64_t old = *block;

    stores = 0;
    const int error =
        old != 0 ? rr_medium_free(&medium, old) : rr_medium_alloc(&medium, size, flags, block);
    CHECK_LE(stores, RR_MEDIUM_MOST_STORES);
    if (old != 0 || error != 0)
        *block = 0;
    return error;
}

static int count_range(void *context, uint64_t offset, uint64_t length, rr_range_kind_t kind)
{
    uint64_t *totals = context; /* by kind, and then where the last range ended */

    CHECK(offset >= totals[RR_RANGE_LOCK + 1] && offset + length <= medium.size);
    totals[RR_RANGE_LOCK + 1] = offset + length;
    totals[kind] += length + (kind == RR_RANGE_PLAIN ? 8 : 0);
    return 0;
}

static int walk(uint64_t *used)
{
    uint64_t totals[RR_RANGE_LOCK + 2] = {0};
    const int error = rr_medium_walk(&medium, count_range, totals);

    *used = totals[RR_RANGE_PLAIN];
    return error;
}

static uint64_t blocks[BLOCKS];

static void it_mirrors_a_heap_in_memory(void)
{
    unsigned char *buffer = fenced_buffer(SIZE);
    rrmm_heap_t *heap = heap_in(buffer, SIZE / 2, 0);
    rr_medium_usage_t usage;
    uint64_t used;

    medium.size = SIZE / 2;
    CHECK_EQ(rr_medium_format(&medium), 0);
    stays_walkable = true;
    for (int i = 0; i < 4096; i++) {
        uint64_t *block = &blocks[random_below(&seed, BLOCKS)];
        const size_t size = random_below(&seed, 1500) >> random_below(&seed, 4);
        const unsigned flags = i % 3 == 0 ? RRMM_ALLOC_TRANSIENT : 0;
        unsigned char *ptr = NULL;

        if (*block != 0)
            CHECK_EQ(rrmm_heap_free(heap, buffer + *block), 0);
        else
            ptr = rrmm_heap_alloc_ex(heap, size, 0, flags);
        CHECK(toggle(block, size, flags) != EBADMSG);
        CHECK_EQ(*block, ptr == NULL ? 0 : ptr - buffer);

        medium.size += 2;
        CHECK_EQ(rr_medium_extend(&medium) | rrmm_heap_extend(heap, 2), 0);
        CHECK_EQ(rr_medium_check(&medium) | rr_medium_usage(&medium, &usage) | walk(&used), 0);
        CHECK(usage.used == used && used == stats_of(heap).used && usage.size == medium.size);
    }
    stays_walkable = false;
    CHECK_EQ(rr_heap_probe((uint64_t *)buffer), SIZE);
    flip(buffer, 3);
    CHECK_EQ(rr_heap_probe((uint64_t *)buffer), SIZE);
    rrmm_heap_destroy(heap);
    CHECK_EQ(rr_heap_probe((uint64_t *)buffer), 0);
}

/* The callbacks check that every access is inside the medium. */
static void no_content_leads_it_astray(void)
{
    static uint64_t image[SIZE / 8];
    unsigned refused = 0;

    memcpy(image, words, SIZE);
    for (int trial = 0; trial < 10000; trial++) {
        uint64_t mine[BLOCKS];
        uint64_t used;

        memcpy(words, image, SIZE);
        memcpy(mine, blocks, sizeof mine);
        for (size_t left = 1 + random_below(&seed, 6); left > 0;) {
            uint64_t *word = &words[random_below(&seed, SIZE / 8)];
            const uint64_t values[] = {random_below(&seed, 64),
                                       SIZE - random_below(&seed, 64),
                                       random_below(&seed, SIZE),
                                       next_random(&seed) >> 32,
                                       *word ^ 1U << random_below(&seed, 16),
                                       words[random_below(&seed, SIZE / 8)]};
            if (*word != 0 || random_below(&seed, 64) == 0) {
                *word = values[random_below(&seed, RR_COUNT(values))];
                left--;
            }
        }
        const bool sound = rr_medium_check(&medium) == 0;
        for (size_t i = 0; i < BLOCKS; i++) {
            const bool fresh = mine[i] == 0;
            const int error = toggle(&mine[i], random_below(&seed, 1500), 0);
            CHECK(!(sound && fresh && error == EBADMSG));
            CHECK(mine[i] == 0 || (mine[i] >= RR_HEAP_FIRST && mine[i] < SIZE));
            refused += error == EBADMSG;
        }
        (void)walk(&used);
        (void)rr_medium_extend(&medium);
        CHECK(rr_medium_check(&medium) == 0 || !sound);
    }
    CHECK(refused > 0);
}

/* The stores must miss what is kept, and leave a heap like any other. */
static void any_content_is_rebuilt_around_the_blocks_kept(void)
{
    enum {
        CONTENT = 0x5555
    };
    medium.size = SIZE;
    stays_walkable = false;
    for (int round = 0; round < 200; round++) {
        uint64_t sizes[BLOCKS];
        rr_rebuild_t rebuild;
        rr_medium_usage_t usage;
        rr_block_kind_t kind;
        uint64_t next = RR_HEAP_FIRST + (round % 2 == 0 ? 0 : 32);

        for (size_t i = 0; i < SIZE / 8; i++)
            words[i] = next_random(&seed) >> random_below(&seed, 64);
        CHECK_EQ(rr_medium_rebuild_begin(&medium, &rebuild), 0);
        for (size_t i = 0; i < BLOCKS; i++) {
            blocks[i] = next;
            sizes[i] = 24 + 16 * random_below(&seed, 12);
            next += sizes[i] + 8 + 16 * random_below(&seed, 4);
            for (uint64_t at = 0; at < sizes[i]; at += 8)
                words[(blocks[i] + at) / 8] = CONTENT;
            stores = 0;
            CHECK_EQ(rr_medium_rebuild_keep(&medium, &rebuild, blocks[i], sizes[i]), 0);
            CHECK_EQ(rr_medium_rebuild_keep(&medium, &rebuild, blocks[i] + 16, 1), EINVAL);
            CHECK_LE(stores, RR_MEDIUM_MOST_STORES);
        }
        CHECK_EQ(rr_medium_rebuild_keep(&medium, &rebuild, next, SIZE - next), EINVAL);
        CHECK_EQ(rr_medium_rebuild_finish(&medium, &rebuild), 0);
        CHECK_EQ(rr_medium_check(&medium), 0);
        for (size_t i = 0; i < BLOCKS; i++) {
            uint64_t size;
            CHECK_EQ(rr_medium_header(&medium, blocks[i], &kind, &size), 0);
            CHECK(kind == RR_BLOCK_PLAIN && size - sizes[i] <= 16);
            for (uint64_t at = 0; at < sizes[i]; at += 8)
                CHECK_EQ(words[(blocks[i] + at) / 8], CONTENT);
            CHECK_EQ(rr_medium_free(&medium, blocks[i]), 0);
        }
        CHECK(rr_medium_usage(&medium, &usage) == 0 && usage.used == 0);
        CHECK_EQ(rr_medium_alloc(&medium, usage.capacity - 8, 0, &next), 0);
    }
}

int main(void)
{
    RUN(it_mirrors_a_heap_in_memory);
    RUN(no_content_leads_it_astray);
    RUN(any_content_is_rebuilt_around_the_blocks_kept);
    return 0;
}
