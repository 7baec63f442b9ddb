/* The code of seals repairs what it promises, on every path, and makes no false repair. */
#include "ecc/group.h"
#include "check.h"
#include "ecc/cpu.h"

#include <string.h>

enum {
    MOST = RR_GROUP_STRIPES * RR_GROUP_ROWS * RR_SECTOR,
    PAGE = 4096,
    SECTOR_BITS = RR_SECTOR * 8
};

static uint64_t seed = 1;
static uint8_t data[MOST + 1], check[2 * PAGE], good_data[MOST], good_check[2 * PAGE];
static struct rr_group group;
static size_t check_size;
static size_t rounds = 100;

static void scramble(uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)next_random(&seed);
}

static void flip(uint8_t *bytes, size_t bit)
{
    bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

static void make(size_t size, unsigned stripes)
{
    group = (struct rr_group){data, size, stripes, check, 0};
    check_size = rr_group_check_size(size, stripes);
    scramble(data, size);
    memset(check, 0, sizeof check);
    rr_group_encode(&group);
    for (size_t i = check_size; i < sizeof check; i++)
        CHECK_EQ(check[i], 0);
    memcpy(good_data, data, size);
    memcpy(good_check, check, check_size);
    CHECK_EQ(rr_group_check(&group, NULL), RR_GROUP_INTACT);
}

static void expect_repair(void)
{
    CHECK_EQ(rr_group_check(&group, NULL), RR_GROUP_REPAIRED);
    CHECK(memcmp(data, good_data, group.size) == 0);
    CHECK(memcmp(check, good_check, check_size) == 0);
}

static size_t any_size(void)
{
    return 8 * (1 + random_below(&seed, random_below(&seed, 2) == 0 ? MOST / 8 : 300));
}

static void every_bit(void)
{
    make(RR_SECTOR + 8, 1);
    for (size_t bit = 0; bit < group.size * 8; bit++) {
        flip(data, bit);
        expect_repair();
    }
    for (size_t bit = 0; bit < check_size * 8; bit++) {
        flip(check, bit);
        expect_repair();
    }
}

static void every_small_size(void)
{
    for (size_t size = 1; size < 2 * RR_SECTOR + 20; size++) {
        make(size, RR_GROUP_STRIPES);
        data[size] ^= 1; /* not the group's */
        CHECK_EQ(rr_group_check(&group, NULL), RR_GROUP_INTACT);
        for (size_t i = 0; i < size; i++)
            data[i] ^= 0x5a;
        expect_repair();
    }
}

static void a_page_anywhere(void)
{
    for (size_t round = 0; round < rounds; round++) {
        make(any_size(), RR_GROUP_STRIPES);

        const size_t at = random_below(&seed, group.size - 4);
        scramble(data + at, rr_min(PAGE, group.size - at));
        expect_repair();
    }
}

static void a_page_of_check_data(void)
{
    make(64 * RR_KIB, RR_GROUP_STRIPES);
    for (size_t at = 0; at + PAGE <= check_size; at += 41) {
        memset(check + at, at % 2 == 0 ? 0 : 0xff, PAGE);
        expect_repair();
    }
}

/* The same bit of each, as a column fault gives, or any. */
static void flip_each_sector(uint8_t *bytes, size_t size, bool column, size_t bit)
{
    for (size_t at = 0; at < size; at += RR_SECTOR)
        flip(bytes + at, (column ? bit : random_below(&seed, SECTOR_BITS)) %
                             (rr_min(RR_SECTOR, size - at) * 8));
}

static void a_flip_in_every_sector(void)
{
    for (size_t round = 0; round < rounds; round++) {
        const size_t bit = random_below(&seed, SECTOR_BITS);

        make(any_size(), RR_GROUP_STRIPES);
        flip_each_sector(data, group.size, round % 2 == 0, bit);
        if (round % 4 < 2)
            flip_each_sector(check, check_size, round % 2 == 0, bit);
        expect_repair();
    }
}

static void two_flips_in_every_sector(void)
{
    make(64 * RR_KIB, 8);
    for (size_t sector = 0; sector < group.size / RR_SECTOR; sector++) {
        flip(data + sector * RR_SECTOR, sector);
        flip(data + sector * RR_SECTOR, SECTOR_BITS - 1 - 3 * sector);
    }
    expect_repair();
}

static void a_page_and_flips(void)
{
    for (size_t round = 0; round < rounds / 4; round++) {
        const unsigned stripes = 1 + (unsigned)random_below(&seed, RR_GROUP_STRIPES);
        const size_t row = (size_t)stripes * RR_SECTOR;

        make(row * RR_GROUP_ROWS, stripes);
        flip_each_sector(data, group.size, false, 0);
        scramble(data + random_below(&seed, RR_GROUP_ROWS) * row, row);
        expect_repair();
    }
}

static void expect_loss(void)
{
    static uint8_t damaged[MOST];

    memcpy(damaged, data, group.size);
    CHECK_EQ(rr_group_check(&group, NULL), RR_GROUP_LOST);
    CHECK(memcmp(data, damaged, group.size) == 0);
    CHECK_EQ(rr_group_check(&group, NULL), RR_GROUP_LOST);
}

/* Adds the CRC's polynomial, which changes no CRC, and one flip: heavy damage that looks light. */
static void disguise(uint8_t *sector)
{
    const uint64_t polynomial = UINT64_C(0x105EC76F1);

    for (size_t bit = 0; bit <= 32; bit++)
        if ((polynomial >> bit & 1) != 0)
            flip(sector, 100 + bit);
    CHECK_EQ(rr_group_scan(&group, (size_t)(sector - data) / RR_SECTOR,
                           (size_t)(sector - data) / RR_SECTOR + 1),
             0);
    flip(sector, 2000);
}

static void no_false_repair(void)
{
    make(8 * RR_KIB, 1);
    disguise(data);
    expect_repair();
    disguise(data); /* the two cancel in the parity */
    disguise(data + RR_SECTOR);
    expect_loss();

    make(8 * RR_KIB, 1); /* the second would be rebuilt wrongly, with the right CRC */
    disguise(data);
    scramble(data + RR_SECTOR, RR_SECTOR);
    expect_loss();

    make(8 * RR_KIB, 1);
    memset(data, 0, group.size);
    memset(check, 0, check_size);
    expect_loss();

    for (size_t round = 0; round < rounds; round++) {
        make(8 * RR_KIB, 1);
        scramble(data + random_below(&seed, RR_SECTOR - 8), 8);
        scramble(data + RR_SECTOR + random_below(&seed, (size_t)14 * RR_SECTOR), 16);
        expect_loss();
    }
}

static void put_nothing(void *context, const uint8_t *address, const uint8_t *bytes, size_t size)
{
    (void)context;
    CHECK(address == data + 700 && size == 1 && *bytes == good_data[700]);
}

static void count_stuck(void *context, const void *address, enum rr_group_result verdict)
{
    CHECK(address == data + 700 && verdict == RR_GROUP_STUCK);
    ++*(int *)context;
}

static void a_repair_that_does_not_take(void)
{
    int reports = 0;
    const struct rr_repairer repairer = {put_nothing, count_stuck, &reports};

    make(8 * RR_KIB, 2);
    data[700] ^= 4;
    CHECK_EQ(rr_group_check(&group, &repairer), RR_GROUP_STUCK);
    CHECK_EQ(reports, 1);
    expect_repair();
}

static void paths_agree(void)
{
    make(MOST - 8, RR_GROUP_STRIPES);
    CHECK(rr_cpu_force(RR_PATH_PORTABLE));
    CHECK_EQ(rr_group_check(&group, NULL), RR_GROUP_INTACT);
    flip_each_sector(data, group.size, false, 0);
    scramble(data + 1, PAGE);
    expect_repair();
}

int main(void)
{
    if (getenv("THOROUGH") != NULL)
        rounds *= 100;
    CHECK_EQ(rr_group_check_size(64 * RR_KIB, 8), 5312);
    RUN(every_bit);
    RUN(every_small_size);
    RUN(a_page_anywhere);
    RUN(a_page_of_check_data);
    RUN(a_flip_in_every_sector);
    RUN(two_flips_in_every_sector);
    RUN(a_page_and_flips);
    RUN(no_false_repair);
    RUN(a_repair_that_does_not_take);
    RUN(paths_agree);
    return 0;
}
