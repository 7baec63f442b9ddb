/* The encoding of a seal's record, and that of release 1.1. */
#include "check.h"
#include "seal/check.h"

#include <rrmm.h>
#include <string.h>

enum {
    HEAP_SIZE = 256 << 10,
    SEALED = 130 << 10,
    RECORD_WORDS = 2 * 8
};

static _Alignas(4096) uint8_t buffer[HEAP_SIZE], sound[HEAP_SIZE];

/* A flip adds or subtracts a power of two. */
static uint64_t flip_number(unsigned number)
{
    return number < 64 ? UINT64_C(1) << number : number < 128 ? -(UINT64_C(1) << number % 64) : 0;
}

/* Whether a word with one skew and a flip can pass for a word with the other and a flip. */
static bool may_be_confused(uint64_t skew, uint64_t other)
{
    for (unsigned first = 0; first <= 128; first++)
        for (unsigned second = 0; second <= 128; second++)
            if ((skew - other + flip_number(first) + flip_number(second)) * RR_GUARD_INVERSE +
                    RR_GUARD_LIMIT <
                2 * RR_GUARD_LIMIT)
                return true;
    return false;
}

static void no_flip_makes_one_kind_of_word_another(void)
{
    CHECK(!may_be_confused(RR_SEAL_SKEW, 0));
    CHECK(!may_be_confused(RR_SEAL_SKEW, RR_HEAP_OLD_SEAL_SKEW));
    CHECK(may_be_confused(RR_HEAP_OLD_SEAL_SKEW, 0));
}

/* Gives the seal's words the skew of 1.1, and returns the offset of the first. */
static size_t encode_as_in_1_1(rrmm_heap_t *heap, rrmm_seal_t seal)
{
    struct rr_seal found;
    size_t count = 0;

    CHECK_EQ(rr_seal_open(&found, heap, &seal.bits), 0);
    for (uint64_t at = found.raw.offset; at < found.raw.offset + found.raw.size; at += 8) {
        const uint64_t payload = rr_guard_decode(*rr_heap_word(heap, at), at + RR_SEAL_SKEW);

        if (payload < RR_GUARD_LIMIT) {
            *rr_heap_word(heap, at) = rr_guard_encode(payload, at + 1);
            count++;
        }
    }
    CHECK_EQ(count, RECORD_WORDS + rr_seal_region_groups(found.region.size));
    return (size_t)found.raw.offset;
}

static void a_seal_from_1_1_is_taken_up(void)
{
    uint64_t seed = 1;

    for (uint64_t flips = 0; flips < 2; flips++) {
        rrmm_heap_stats_t stats;
        rrmm_heap_t *heap;
        rrmm_seal_t seal;

        memset(buffer, 0, sizeof buffer);
        CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);

        uint8_t *const data = rrmm_heap_alloc(heap, SEALED);
        for (size_t i = 0; i < SEALED; i++)
            data[i] = (uint8_t)next_random(&seed);
        CHECK_EQ(rrmm_seal(heap, data, SEALED, &seal), 0);
        memcpy(sound, buffer, sizeof sound);
        ((uint8_t *)heap)[encode_as_in_1_1(heap, seal)] ^= (uint8_t)flips;
        data[SEALED - 1] ^= 1;

        CHECK_EQ(rrmm_heap_attach(&heap, buffer, sizeof buffer, 0), 0);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK_EQ(rrmm_heap_stats(heap, &stats), 0);
        CHECK(stats.corrected == 1 + flips && stats.uncorrectable == 0);
        CHECK(memcmp(data, sound + (data - buffer), stats.used - RR_HEAP_WORD) == 0);
        CHECK_EQ(rrmm_unseal(heap, seal), 0);
    }
}

/* Its size may pass for a header that leads to one of the small blocks. */
static void even_if_its_header_is_corrupt(void)
{
    for (size_t size = 8192; size < 8192 + 64; size++) {
        rrmm_heap_t *heap;
        rrmm_seal_t seal;

        memset(buffer, 0, sizeof buffer);
        CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
        CHECK_EQ(rrmm_seal(heap, rrmm_heap_alloc(heap, size), size, &seal), 0);
        for (size_t i = 0; i < 1000; i++)
            CHECK(rrmm_heap_alloc(heap, 1) != NULL);
        *rr_heap_word(heap, encode_as_in_1_1(heap, seal) - RR_HEAP_DESCRIPTOR - RR_HEAP_WORD) = 0;

        CHECK_EQ(rrmm_heap_attach(&heap, buffer, sizeof buffer, 0), 0);
        CHECK_EQ(rrmm_unseal(heap, seal), 0);
        CHECK_EQ(rrmm_heap_check(heap), 0);
    }
}

int main(void)
{
    RUN(no_flip_makes_one_kind_of_word_another);
    RUN(a_seal_from_1_1_is_taken_up);
    RUN(even_if_its_header_is_corrupt);
    return 0;
}
