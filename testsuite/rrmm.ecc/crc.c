/* Proves what the crc code promises, by running its decoder on every pattern.  The code is linear
 * but for a constant, so what holds for one line holds for all.
 * test-timeout: 3600 */
#include "ecc/cpu.h"
#include "unit.h"

enum {
    DATA_BITS = 512,
    BITS = DATA_BITS + 64,
    BURST_BITS = 16
};

static const struct rr_code *const code = &rr_code_crc;
static uint64_t seed = 1;

static void corrects_every_flip_and_pair(void)
{
    const struct unit line = random_unit(code, &seed);

    CHECK_EQ(every_pattern(code, &line, 1).count[RIGHT], BITS);
    CHECK_EQ(every_pattern(code, &line, 2).count[RIGHT], BITS * (BITS - 1) / 2);
}

/* Judges each burst that lies within [from, to): one flip, and any of the next 15 bits. */
static struct tally every_burst(size_t from, size_t to)
{
    const struct unit line = random_unit(code, &seed);
    struct tally tally = {{0}};

    for (size_t first = from; first < to; first++) {
        const unsigned patterns = 1U << rr_min(to - first - 1, BURST_BITS - 1);
        struct unit damaged = line;

        flip(&damaged, first);
        /* In Gray code order, each pattern is one flip away from the last. */
        for (unsigned i = 1; i <= patterns; i++) {
            tally.count[judge(code, &line, &damaged)]++;
            if (i < patterns)
                flip(&damaged, first + 1 + (size_t)__builtin_ctz(i));
        }
    }
    return tally;
}

static uint64_t bursts_in(uint64_t bits)
{
    return ((bits - BURST_BITS + 2) << (BURST_BITS - 1)) - 1;
}

static void corrects_every_burst_in_the_data(void)
{
    CHECK_EQ(every_burst(0, DATA_BITS).count[RIGHT], bursts_in(DATA_BITS));
}

static void never_misreads_a_burst_in_the_check_word(void)
{
    const struct tally tally = every_burst(DATA_BITS, BITS);

    CHECK_EQ(tally.count[RIGHT] + tally.count[REFUSED], bursts_in(BITS - DATA_BITS));
}

/* Equal or consecutive words have a parity of 0, so only the CRC can tell that they are gone. */
static void refuses_wiped_regular_lines(void)
{
    for (uint32_t first = 1; first < 20000; first++) {
        for (uint32_t step = 0; step < 2; step++) {
            uint32_t words[DATA_BITS / 32];

            for (uint32_t i = 0; i < RR_COUNT(words); i++)
                words[i] = step == 0 ? first : 16 * first + i;

            const struct unit line = encoded(code, (const uint8_t *)words);
            struct unit wiped = line;

            memset(wiped.bytes, 0, sizeof words);
            CHECK_EQ(judge(code, &line, &wiped), REFUSED);
        }
    }
}

static void never_misreads_three_flips(void)
{
    const struct unit line = random_unit(code, &seed);
    const struct tally tally = every_pattern(code, &line, 3);

    CHECK_EQ(tally.count[RIGHT] + tally.count[REFUSED], BITS * (BITS - 1) * (BITS - 2) / 6);
}

/* Random damage gives each of the 2^64 syndromes alike, so it passes as seldom as the decoder
 * accepts few: 16 million above.  This sample shows that it accepts no large class besides. */
static void refuses_random_damage(void)
{
    const struct unit line = random_unit(code, &seed);

    for (int i = 0; i < 200000; i++) {
        struct unit damaged = line;
        const uint64_t noise = next_random(&seed);

        memcpy(damaged.bytes + random_below(&seed, sizeof damaged - 7), &noise, sizeof noise);
        CHECK_EQ(judge(code, &line, &damaged), REFUSED);
    }
}

static void refuses_all_zeros_and_all_ones(void)
{
    CHECK_EQ(judge_filled(code, 0), REFUSED);
    CHECK_EQ(judge_filled(code, UINT8_MAX), REFUSED);
}

int main(void)
{
    rr_cpu_detect();
    RUN(corrects_every_flip_and_pair);
    RUN(corrects_every_burst_in_the_data);
    RUN(never_misreads_a_burst_in_the_check_word);
    RUN(refuses_wiped_regular_lines);
    RUN(never_misreads_three_flips);
    RUN(refuses_random_damage);
    RUN(refuses_all_zeros_and_all_ones);
    return 0;
}
