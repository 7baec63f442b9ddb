/* Proves the guarded word's promises by enumeration.
 *
 * Damage adds some number to a word, and so adds that number times the inverse to its payload. It
 * can make one valid word of another only if that product is smaller, either way, than the limit on
 * payloads. A flip adds plus or minus a power of two, so going through those sums covers every
 * payload at every offset. */
#include "ecc/guard.h"
#include "check.h"

enum {
    FLIPS = 128,
    BURST_BITS = 16
};

static uint64_t flips[FLIPS + 1]; /* by bit and sign; the last is no flip */

static bool may_pass(uint64_t added)
{
    return added != 0 && added * RR_GUARD_INVERSE + (RR_GUARD_LIMIT - 1) < 2 * RR_GUARD_LIMIT - 1;
}

static void the_test_can_fail(void)
{
    CHECK(may_pass(rr_guard_encode(RR_GUARD_LIMIT - 1, 8) - rr_guard_encode(0, 8)));
    CHECK(may_pass(rr_guard_encode(0, 8) - rr_guard_encode(RR_GUARD_LIMIT - 1, 8)));
}

static void valid_words_differ_in_five_bits(void)
{
    for (size_t a = 0; a < FLIPS; a++) {
        CHECK(!may_pass(flips[a]));
        for (size_t b = (a | 1) + 1; b < FLIPS; b++) {
            CHECK(!may_pass(flips[a] + flips[b]));
            for (size_t c = (b | 1) + 1; c < FLIPS; c++)
                for (size_t d = (c | 1) + 1; d <= FLIPS; d++)
                    CHECK(!may_pass(flips[a] + flips[b] + flips[c] + flips[d]));
        }
    }
}

/* A burst adds an odd number below 2^16, shifted; the sign is covered by that of the flip. */
static void no_burst_passes_for_one_flip(void)
{
    enum {
        BUCKET_SHIFT = 48
    };
    static bool near_a_flip[1 << (64 - BUCKET_SHIFT)]; /* spares 99% of the inner loop */

    for (size_t i = 0; i <= FLIPS; i++) {
        near_a_flip[(flips[i] * RR_GUARD_INVERSE + RR_GUARD_LIMIT) >> BUCKET_SHIFT] = true;
        near_a_flip[(flips[i] * RR_GUARD_INVERSE - RR_GUARD_LIMIT) >> BUCKET_SHIFT] = true;
    }
    for (uint64_t odd = 1; odd < 1 << BURST_BITS; odd += 2)
        for (uint64_t burst = odd; burst != 0; burst <<= 1)
            if (near_a_flip[burst * RR_GUARD_INVERSE >> BUCKET_SHIFT])
                for (size_t i = 0; i <= FLIPS; i++)
                    CHECK(!may_pass(burst - flips[i]));
}

static void a_word_is_not_valid_elsewhere(void)
{
    for (uint64_t distance = 8; distance <= 38 << 20; distance += 8)
        CHECK(!may_pass(distance));
}

static void wiped_words_are_not_corrected(void)
{
    for (uint64_t offset = 0; offset < 4 << 20; offset += 8) {
        CHECK(rr_guard_correct(0, offset) >= RR_GUARD_LIMIT);
        CHECK(rr_guard_correct(UINT64_MAX, offset) >= RR_GUARD_LIMIT);
    }
}

static void one_flip_is_corrected_and_two_are_refused(void)
{
    uint64_t seed = 1;

    for (int i = 0; i < 100; i++) {
        const uint64_t payload = i < 2 ? -(uint64_t)i % RR_GUARD_LIMIT : next_random(&seed) >> 24;
        const uint64_t offset = next_random(&seed) >> 27 << 3;
        const uint64_t word = rr_guard_encode(payload, offset);

        CHECK_EQ(rr_guard_decode(word, offset), payload);
        for (uint64_t a = 1; a != 0; a <<= 1) {
            CHECK(rr_guard_decode(word ^ a, offset) >= RR_GUARD_LIMIT);
            CHECK_EQ(rr_guard_correct(word ^ a, offset), payload);
            for (uint64_t b = a << 1; b != 0; b <<= 1)
                CHECK(rr_guard_correct(word ^ a ^ b, offset) >= RR_GUARD_LIMIT);
        }
    }
}

/* The assembly has forms for constants and for variables; the value is the file format's. */
static void loads_and_stores_agree_with_the_formula(void)
{
    static uint64_t words[4];
    static volatile uint64_t offset = 16, payload = 0x123456789A;

    rr_guard_store(words, 8, 1);
    rr_guard_store(words, offset, payload);
    rr_guard_store(words, 24, payload);
    CHECK(words[1] == UINT64_C(0x60F551C3644CEAC5));
    CHECK(words[2] == rr_guard_encode(payload, 16) && words[3] == rr_guard_encode(payload, 24));
    CHECK_EQ(rr_guard_load(words, 8), 1);
    CHECK_EQ(rr_guard_load(words, offset), payload);
    CHECK(rr_guard_load(words, 0) == rr_guard_decode(0, 0));
}

int main(void)
{
    for (size_t i = 0; i < FLIPS; i++)
        flips[i] = (i % 2 == 0 ? UINT64_C(1) : UINT64_MAX) << i / 2;
    RUN(the_test_can_fail);
    RUN(valid_words_differ_in_five_bits);
    RUN(no_burst_passes_for_one_flip);
    RUN(a_word_is_not_valid_elsewhere);
    RUN(wiped_words_are_not_corrected);
    RUN(one_flip_is_corrected_and_two_are_refused);
    RUN(loads_and_stores_agree_with_the_formula);
    return 0;
}
