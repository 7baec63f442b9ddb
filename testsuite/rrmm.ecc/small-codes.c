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

/* Hsiao's rule: columns of the least odd weights, and every check bit over as many data bits. */
static void secded_is_a_hsiao_code(void)
{
    const uint8_t zeros[8] = {0};
    const uint8_t constant = encoded(&rr_code_secded, zeros).bytes[8];
    unsigned of_weight[9] = {0};
    unsigned in_row[8] = {0};

    for (unsigned bit = 0; bit < 64; bit++) {
        struct unit word = {{0}};

        flip(&word, bit);
        const unsigned column = encoded(&rr_code_secded, word.bytes).bytes[8] ^ constant;
        of_weight[__builtin_popcount(column)]++;
        for (unsigned row = 0; row < 8; row++)
            in_row[row] += column >> row & 1;
    }
    CHECK_EQ(of_weight[3], 56);
    CHECK_EQ(of_weight[5], 8);
    for (unsigned row = 0; row < 8; row++)
        CHECK_EQ(in_row[row], 26);
}

static void secded_refuses_all_zeros_and_all_ones(void)
{
    CHECK_EQ(judge_filled(&rr_code_secded, 0), REFUSED);
    CHECK_EQ(judge_filled(&rr_code_secded, UINT8_MAX), REFUSED);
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

static void tmr_refuses_unlike_damage_in_two_copies(void)
{
    const struct unit byte = encoded(&rr_code_tmr, &(uint8_t){0x5a});

    for (size_t spared = 0; spared < 3; spared++) {
        for (unsigned first = 1; first <= UINT8_MAX; first++) {
            for (unsigned second = 1; second <= UINT8_MAX; second++) {
                struct unit damaged = byte;

                damaged.bytes[(spared + 1) % 3] ^= (uint8_t)first;
                damaged.bytes[(spared + 2) % 3] ^= (uint8_t)second;
                CHECK_EQ(judge(&rr_code_tmr, &byte, &damaged), first == second ? WRONG : REFUSED);
            }
        }
    }
}

int main(void)
{
    RUN(secded_corrects_one_flip_and_refuses_two);
    RUN(secded_is_a_hsiao_code);
    RUN(secded_refuses_all_zeros_and_all_ones);
    RUN(dec_corrects_two_flips_and_refuses_over_half_of_three);
    RUN(tmr_corrects_anything_in_one_copy);
    RUN(tmr_refuses_unlike_damage_in_two_copies);
    return 0;
}
