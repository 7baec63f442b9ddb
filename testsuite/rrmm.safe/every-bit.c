/* Flips each of the 131,072 bits of a busy 16 KiB heap in turn, then reads, writes, allocates,
 * resizes, frees and scrubs against a plain model: no wrong byte, no error, no crash and no hang.
 * test-timeout: 3600 */
#include "fixture.h"

enum {
    HEAP_SIZE = 16384,
    SLOTS = 26,
    LARGEST = 500,
    CALLS = 6
};

/* The buffer and what it should hold, so that one assignment restores both. */
static struct world {
    _Alignas(RR_CACHE_LINE) uint8_t buffer[HEAP_SIZE];
    struct slot {
        rrmm_safe_t object;
        size_t size;
        void *plain; /* a neighbour whose contents are not protected */
    } slots[SLOTS];
    uint8_t contents[SLOTS][LARGEST];
} world, start;

static rrmm_heap_t *heap;
static uint8_t noise[2 * LARGEST];
static size_t flipped;

static void expect_success(int error)
{
    if (error != 0)
        fprintf(stderr, "with bit %zu flipped:\n", flipped);
    CHECK_EQ(error, 0);
}

static void read_slot(size_t index, size_t offset, size_t length)
{
    uint8_t bytes[LARGEST];

    expect_success(rrmm_safe_read(heap, world.slots[index].object, offset, bytes, length));
    expect_success(memcmp(bytes, world.contents[index] + offset, length));
}

static void write_slot(uint64_t *seed, size_t index, size_t offset, size_t length)
{
    const uint8_t *const from = noise + random_below(seed, LARGEST);

    memcpy(world.contents[index] + offset, from, length);
    expect_success(rrmm_safe_write(heap, world.slots[index].object, offset, from, length));
}

static void renew_slot(uint64_t *seed, size_t index)
{
    struct slot *const slot = &world.slots[index];

    if (slot->object.bits != 0)
        expect_success(rrmm_safe_free(heap, slot->object));
    expect_success(rrmm_heap_free(heap, slot->plain));
    slot->size = random_below(seed, index % 4 == 3 ? LARGEST / 3 : LARGEST * 2 / 3);
    memset(world.contents[index], 0, LARGEST);
    expect_success(
        rrmm_safe_alloc_ex(heap, slot->size, RRMM_ECC_CRC + (unsigned)index % 4, &slot->object));
    slot->plain = rrmm_heap_alloc_ex(heap, 24, 0, index % 2 ? RRMM_ALLOC_TRANSIENT : 0);
    expect_success(slot->plain == NULL);
}

static void random_call(uint64_t *seed)
{
    const size_t index = random_below(seed, SLOTS);
    struct slot *const slot = &world.slots[index];
    const size_t offset = random_below(seed, slot->size + 1);
    const size_t length = random_below(seed, slot->size - offset + 1);

    switch (random_below(seed, 6)) {
    case 0:
        read_slot(index, offset, length);
        break;
    case 1:
        renew_slot(seed, index);
        break;
    case 2:
        memset(world.contents[index] + slot->size, 0, LARGEST - slot->size);
        slot->size = random_below(seed, LARGEST / 2);
        expect_success(rrmm_safe_resize(heap, &slot->object, slot->size));
        break;
    case 3:
        expect_success(rrmm_scrub(heap, 1000));
        break;
    default:
        write_slot(seed, index, offset, length);
    }
}

static void try_bit(void)
{
    uint64_t seed = flipped;

    world = start;
    world.buffer[flipped / 8] ^= (uint8_t)(1U << flipped % 8);
    for (int i = 0; i < CALLS; i++)
        random_call(&seed);
    /* Some flips are left for the scrub to meet, and the others for the reads and frees. */
    if (flipped % 3 == 0)
        expect_success(rrmm_scrub(heap, SIZE_MAX));
    for (size_t i = 0; i < SLOTS; i++) {
        read_slot(i, 0, world.slots[i].size);
        expect_success(rrmm_safe_free(heap, world.slots[i].object));
        expect_success(rrmm_heap_free(heap, world.slots[i].plain));
    }
    expect_success(rrmm_scrub(heap, SIZE_MAX));
    expect_success(rrmm_heap_check(heap));

    const rrmm_heap_stats_t stats = stats_of(heap);
    expect_success(stats.used != 0 || stats.uncorrectable != 0 || stats.stuck != 0);
}

int main(void)
{
    uint64_t seed = 1;
    size_t repaired = 0;

    fill_randomly(&seed, noise, sizeof noise);
    CHECK_EQ(rrmm_heap_init(&heap, world.buffer, HEAP_SIZE, 0), 0);
    for (size_t i = 0; i < SLOTS; i++)
        renew_slot(&seed, i);
    for (int i = 0; i < 500; i++)
        random_call(&seed);
    start = world;

    const size_t used = stats_of(heap).used;
    for (flipped = 0; flipped < 8 * HEAP_SIZE; flipped++) {
        /* Under pi the kernel owns the lock word, which is therefore not protected. */
        if (!RR_LOCK_SURVIVES_FLIPS && flipped / 64 == RR_HEAP_LOCK / RR_HEAP_WORD)
            continue;
        try_bit();
        repaired += stats_of(heap).corrected > 0;
    }
    printf("%zu bytes in use; %zu of the flips were met and repaired\n", used, repaired);
    CHECK_GE(used, HEAP_SIZE / 2);
    CHECK_GE(repaired, 8 * HEAP_SIZE / 2);
    return 0;
}
