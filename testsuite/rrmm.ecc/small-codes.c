/* Proves what secded, dec and tmr promise, by running their decoders on every pattern. */
#include "unit.h"

static void secded_corrects_one_flip_and_refuses_two(void)
{
    uint64_t seed = 1;

    for (int i = 0; i < 16; i++) {
        const struct unit word = random_unit(&rr_code_secded, &seed);

        CHECK_EQ(every_pattern(&rr_code_secded, &word, 1).count[RIGHT], 72);
        CHECK_EQ(every_pattern(&rr_code_secded, &word, 2).count[REFUSED], 72 * 71 / 2);
    }
}

static const struct rr_code *const codes[] = {&rr_code_crc, &rr_code_secded, &rr_code_dec,
                                              &rr_code_tmr};

static void every_code_refuses_all_zeros_and_all_ones(void)
{
    for (size_t i = 0; i < RR_COUNT(codes); i++) {
        CHECK_EQ(judge_filled(codes[i], 0), REFUSED);
        CHECK_EQ(judge_filled(codes[i], UINT8_MAX), REFUSED);
    }
}

static void every_code_refuses_its_poison_with_any_flip(void)
{
    for (size_t i = 0; i < RR_COUNT(codes); i++) {
        const struct rr_code *const code = codes[i];
        struct unit unit;

        memset(&unit, code->poison[0], sizeof unit);
        for (size_t plane = 1; plane < code->planes; plane++)
            memset(unit.bytes + data_size(code) + plane - 1, code->poison[plane], code->check_size);
        CHECK_EQ(judge(code, &unit, &unit), REFUSED);

        const struct tally tally = every_pattern(code, &unit, 1);
        CHECK_EQ(tally.count[RIGHT] + tally.count[WRONG], 0);
    }
}

/* The data alone is wiped.  The check byte of secded cannot tell all 256 fills apart. */
static void a_wiped_fill_is_not_valid(void)
{
    for (size_t i = 0; i < RR_COUNT(codes); i++) {
        for (unsigned fill = 0; fill <= UINT8_MAX; fill++) {
            for (unsigned wipe = 0; wipe <= UINT8_MAX; wipe += UINT8_MAX) {
                uint8_t data[RR_UNIT_MAX];

                memset(data, (int)fill, sizeof data);

                struct unit unit = encoded(codes[i], data);
                memset(unit.bytes, (int)wipe, data_size(codes[i]));
                CHECK_EQ(codes[i]->decode(data, unit.bytes, unit.bytes + data_size(codes[i]), 1),
                         fill == wipe || (codes[i] == &rr_code_secded && (fill ^ wipe) == 0xc7));
            }
        }
    }
}

static void dec_corrects_two_flips_and_refuses_over_half_of_three(void)
{
    for (unsigned value = 0; value <= UINT8_MAX; value++) {
        const struct unit byte = encoded(&rr_code_dec, &(uint8_t){(uint8_t)value});

        CHECK_EQ(every_pattern(&rr_code_dec, &byte, 1).count[RIGHT], 16);
        CHECK_EQ(every_pattern(&rr_code_dec, &byte, 2).count[RIGHT], 16 * 15 / 2);
        CHECK_EQ(every_pattern(&rr_code_dec, &byte, 3).count[REFUSED], 320); /* of 560 */
    }
}

/* Whether a burst in the data leaves wrong bytes, and no unit that is refused. */
static bool misreads_a_burst(const struct rr_code *code, uint64_t *seed)
{
    const size_t first = random_below(seed, 64);
    const uint64_t pattern = (next_random(seed) & UINT16_MAX) | 0x8001;
    const size_t bits = 8 * data_size(code);
    struct tally tally = {{0}};

    for (size_t start = first - first % bits; start < first + 16; start += bits) {
        const struct unit original = random_unit(code, seed);
        struct unit damaged = original;

        for (size_t bit = 0; bit < bits; bit++)
            if (start + bit - first < 16 && pattern >> (start + bit - first) & 1)
                flip(&damaged, bit);
        tally.count[judge(code, &original, &damaged)]++;
    }
    return tally.count[WRONG] > 0 && tally.count[REFUSED] == 0;
}

static void secded_and_dec_misread_one_burst_in_four(void)
{
    uint64_t seed = 1;

    for (size_t i = 1; i <= 2; i++) {
        int misread = 0;

        for (int round = 0; round < 4000; round++)
            misread += misreads_a_burst(codes[i], &seed);
        CHECK_GE(misread, 880);
        CHECK_LE(misread, 1120);
    }
}

static void tmr_corrects_anything_in_one_copy(void)
{
    for (unsigned value = 0; value <= UINT8_MAX; value++) {
        const struct unit byte = encoded(&rr_code_tmr, &(uint8_t){(uint8_t)value});

        for (size_t copy = 0; copy < 3; copy++) {
            for (unsigned noise = 0; noise <= UINT8_MAX; noise++) {
                struct unit damaged = byte;

                damaged.bytes[copy] ^= (uint8_t)noise;
                CHECK_EQ(judge(&rr_code_tmr, &byte, &damaged), RIGHT);
            }
        }
    }
}

static void tmr_outvotes_the_same_flip_in_any_copies(void)
{
    for (unsigned value = 0; value <= UINT8_MAX; value++) {
        const struct unit byte = encoded(&rr_code_tmr, &(uint8_t){(uint8_t)value});

        for (unsigned pattern = 0; pattern < 8 * 8; pattern++) {
            struct unit damaged = byte;

            for (size_t copy = 0; copy < 3; copy++)
                damaged.bytes[copy] ^= (uint8_t)((pattern >> copy & 1) << pattern / 8);
            CHECK_EQ(judge(&rr_code_tmr, &byte, &damaged), RIGHT);
        }
    }
}

static void tmr_never_misreads_two_wiped_copies(void)
{
    for (unsigned value = 0; value <= UINT8_MAX; value++) {
        const struct unit byte = encoded(&rr_code_tmr, &(uint8_t){(uint8_t)value});

        for (unsigned pattern = 0; pattern < 3 * 4; pattern++) {
            struct unit damaged = byte;

            damaged.bytes[(pattern / 4 + 1) % 3] = pattern & 1 ? UINT8_MAX : 0;
            damaged.bytes[(pattern / 4 + 2) % 3] = pattern & 2 ? UINT8_MAX : 0;
            CHECK(judge(&rr_code_tmr, &byte, &damaged) != WRONG);
        }
    }
}

static void tmr_misreads_little_of_the_damage_in_two_copies(void)
{
    const struct unit byte = encoded(&rr_code_tmr, &(uint8_t){0x5a});
    const struct tally pairs = every_pattern(&rr_code_tmr, &byte, 2);
    struct tally noise = {{0}};

    CHECK_EQ(pairs.count[WRONG], 24);
    CHECK_EQ(pairs.count[REFUSED], 0);
    for (unsigned pattern = 0; pattern <= UINT16_MAX; pattern++) {
        struct unit damaged = byte;

        damaged.bytes[0] = (uint8_t)pattern;
        damaged.bytes[1] = (uint8_t)(pattern >> 8);
        noise.count[judge(&rr_code_tmr, &byte, &damaged)]++;
    }
    CHECK_EQ(noise.count[WRONG], 255 + 2 * 8 * 7 + 8 * 7 * 6); /* 1 in 93 */
}

int main(void)
{
    RUN(secded_corrects_one_flip_and_refuses_two);
    RUN(every_code_refuses_all_zeros_and_all_ones);
    RUN(every_code_refuses_its_poison_with_any_flip);
    RUN(a_wiped_fill_is_not_valid);
    RUN(dec_corrects_two_flips_and_refuses_over_half_of_three);
    RUN(secded_and_dec_misread_one_burst_in_four);
    RUN(tmr_corrects_anything_in_one_copy);
    RUN(tmr_outvotes_the_same_flip_in_any_copies);
    RUN(tmr_never_misreads_two_wiped_copies);
    RUN(tmr_misreads_little_of_the_damage_in_two_copies);
    return 0;
}
