/* The code of --protect corrects what it claims to, and never confirms a wrong page. */
#include "ecc/page.h"
#include "check.h"
#include "ecc/cpu.h"

#include <string.h>

enum {
    SECTOR_BITS = RR_SECTOR * 8,
    IDENTITY = 4096
};

static rr_page_t good, page, noise;
static rr_page_sums_t sums;
static uint64_t seed = 1;

static void scramble(uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)next_random(&seed);
}

static void flip(void *bytes, size_t bit)
{
    ((uint8_t *)bytes)[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

static void expect_correction(const rr_page_t *rebuilt)
{
    CHECK(!rr_page_matches(&sums, &page) && rr_page_correct(&sums, &page, rebuilt));
    CHECK(memcmp(&page, &good, sizeof page) == 0);
}

static void every_single_flip_in_all_sectors_at_once(void)
{
    for (size_t bit = 0; bit < SECTOR_BITS; bit++) {
        for (size_t sector = 0; sector < RR_PAGE_SECTORS; sector++)
            flip(&page.sectors[sector], (bit + 77 * sector) % SECTOR_BITS);
        expect_correction(NULL);
    }
}

static void two_flips_without_parity(void)
{
    for (size_t round = 0; round < 20; round++) {
        const size_t first = round == 0 ? 0 : random_below(&seed, SECTOR_BITS - 1);
        struct rr_sector *const sector = &page.sectors[round % RR_PAGE_SECTORS];

        flip(sector, first);
        flip(sector, SECTOR_BITS - 1 - random_below(&seed, SECTOR_BITS - 1 - first));
        expect_correction(&noise);
    }
}

static void a_ruined_page_from_parity_that_has_flips(void)
{
    rr_page_t parity = good;

    rr_page_add(&parity, &noise);
    for (size_t sector = 0; sector < RR_PAGE_SECTORS; sector++)
        flip(&parity.sectors[sector], random_below(&seed, SECTOR_BITS));
    rr_page_add(&parity, &noise);
    scramble(page.bytes, sizeof page);
    expect_correction(&parity);
}

/* Adding the polynomial leaves the CRC as it was. */
static void the_digest_refuses_what_the_crc_accepts(void)
{
    static const uint8_t polynomial[] = {0xF1, 0x76, 0xEC, 0x05, 0x01};

    for (size_t i = 0; i < sizeof polynomial; i++)
        page.bytes[100 + i] ^= polynomial[i];
    CHECK(rr_page_matches(&sums, &page));
    flip(&page, 9);
    CHECK(!rr_page_correct(&sums, &page, &noise));
    page = good;
}

static void any_flip_makes_the_sums_invalid(void)
{
    CHECK(rr_page_sums_are_valid(&sums, IDENTITY));
    for (size_t bit = 0; bit < 64; bit++)
        CHECK(!rr_page_sums_are_valid(&sums, IDENTITY ^ UINT64_C(1) << bit));
    for (size_t bit = 0; bit < 8 * sizeof sums; bit++) {
        flip(&sums, bit);
        CHECK(!rr_page_sums_are_valid(&sums, IDENTITY));
        flip(&sums, bit);
    }
    CHECK(!rr_page_sums_are_valid(&(rr_page_sums_t){0}, 0));
}

static void paths_agree(void)
{
    CHECK(rr_cpu_force(RR_PATH_PORTABLE) && rr_page_matches(&sums, &good));
}

int main(void)
{
    rr_cpu_detect();
    scramble(good.bytes, sizeof good);
    scramble(noise.bytes, sizeof noise);
    rr_page_encode(&sums, &good, IDENTITY);
    page = good;
    RUN(every_single_flip_in_all_sectors_at_once);
    RUN(two_flips_without_parity);
    RUN(a_ruined_page_from_parity_that_has_flips);
    RUN(the_digest_refuses_what_the_crc_accepts);
    RUN(any_flip_makes_the_sums_invalid);
    RUN(paths_agree);
    return 0;
}
