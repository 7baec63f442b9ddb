/* An object's own bookkeeping is as strong as its code, and costs no more than it may.
 * test-timeout: 3600 */
#include "fixture.h"

enum {
    HEAP_SIZE = 64 * 1024,
    BURST = 16,
    HEAD_BITS = 8 * (RR_HEAP_WORD + RR_SAFE_DESCRIPTOR_SIZE) /* the block's header too */
};

static uint8_t model[RR_SAFE_PAGE];
static rrmm_heap_t *heap;
static rrmm_safe_t handle;
static size_t size, block_size;
static uint8_t *block; /* from its header on */
static uint8_t sound[HEAP_SIZE];
static uint64_t seed = 1;

static void prepare(rrmm_ecc_t ecc, size_t object_size)
{
    rrmm_heap_destroy(heap);
    heap = new_heap(HEAP_SIZE);
    size = object_size;
    handle = new_object(heap, ecc, model, size);

    const struct rr_object object = insides(heap, handle);
    block = descriptor_of(&object) - RR_HEAP_WORD;
    block_size = stats_of(heap).used;
    CHECK(rrmm_heap_alloc(heap, 1) != NULL);
    memcpy(sound, block, block_size);
}

static void flip(size_t bit)
{
    block[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

static void expect_survival(bool scrubs_first)
{
    CHECK(!scrubs_first || rrmm_scrub(heap, SIZE_MAX) == 0);
    CHECK(holds(heap, handle, model, 0, size));
    if (scrubs_first)
        CHECK(memcmp(block, sound, RR_HEAP_WORD + RR_SAFE_PARITY) == 0);
    memcpy(block, sound, block_size);
}

/* A scrub is slow beside a read, so it gets a sample. */
static bool by_scrub(void)
{
    return random_below(&seed, getenv("THOROUGH") != NULL ? 2 : 32) == 0;
}

static void any_two_flips(void)
{
    static const rrmm_ecc_t codes[] = {RRMM_ECC_CRC, RRMM_ECC_DEC};

    for (size_t i = 0; i < RR_COUNT(codes); i++) {
        prepare(codes[i], 8);
        for (size_t first = 0; first < HEAD_BITS; first++) {
            for (size_t second = first + 1; second < HEAD_BITS + BURST; second++) {
                flip(first);
                flip(second);
                expect_survival(by_scrub());
            }
        }
        CHECK_EQ(stats_of(heap).uncorrectable, 0);
    }
}

static void try_bursts(size_t from, size_t to)
{
    for (size_t first = from; first + BURST <= to; first++) {
        for (int round = 0; round < 3; round++) {
            const uint64_t pattern = round == 0 ? UINT64_MAX : next_random(&seed) | 0x8001;

            for (size_t bit = 0; bit < BURST; bit++)
                if (pattern >> bit & 1)
                    flip(first + bit);
            expect_survival(by_scrub());
        }
    }
    CHECK_EQ(stats_of(heap).uncorrectable, 0);
}

static void crc_bears_a_burst_in_its_descriptor(void)
{
    prepare(RRMM_ECC_CRC, 64);
    try_bursts(0, HEAD_BITS + BURST);
}

static void tmr_bears_a_burst_anywhere_at_any_size(void)
{
    static const size_t large[] = {RR_SAFE_ALIGNED - 1, RR_SAFE_ALIGNED, RR_SAFE_PAGE};

    for (size_t bytes = 0; bytes <= 24; bytes++) {
        prepare(RRMM_ECC_TMR, bytes);
        try_bursts(0, 8 * block_size);
    }
    for (size_t i = 0; i < RR_COUNT(large); i++) {
        prepare(RRMM_ECC_TMR, large[i]);
        try_bursts(0, HEAD_BITS + BURST);
        try_bursts(8 * block_size - HEAD_BITS, 8 * block_size);
    }
}

/* A block of 1.0 held a header, a descriptor of 32 bytes and the planes.  The manual allows 80
 * bytes beyond the planes, 16 of them for a block that takes in a spare grain. */
static void objects_cost_what_they_did(void)
{
    static const size_t units[] = {64, 8, 1, 1}, eighths[] = {9, 9, 16, 24};

    rrmm_heap_destroy(heap);
    heap = new_heap(HEAP_SIZE);
    for (unsigned number = 0; number <= RR_SAFE_CODE_MASK; number++) {
        for (size = 0; size < 2 * RR_SAFE_PAGE + 100; size += size < 1100 ? 1 : 37) {
            const bool paged = number == RR_SAFE_TMR && size >= 4096;
            const size_t grain = paged ? 4096 : size >= 1024 ? 64 : units[number];
            const size_t planes = rr_align_up(size, grain) * eighths[number] / 8;

            CHECK_EQ(rrmm_safe_alloc_ex(heap, size, RRMM_ECC_CRC + number, &handle), 0);
            CHECK_EQ(stats_of(heap).used, paged ? planes + 64 : rr_align_up(planes + 40, 16));
            CHECK_EQ(rrmm_safe_free(heap, handle), 0);
        }
    }
}

int main(void)
{
    RUN(any_two_flips);
    RUN(crc_bears_a_burst_in_its_descriptor);
    RUN(tmr_bears_a_burst_anywhere_at_any_size);
    RUN(objects_cost_what_they_did);
    return 0;
}
