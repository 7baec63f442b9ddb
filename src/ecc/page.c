/* Encodes, checks and corrects one page. */
#include "ecc/page.h"

#include "ecc/crc32c.h"

enum {
    SECTOR_BITS = RR_SECTOR * 8,
    LANES = 8
};

#define POLYNOMIAL UINT32_C(0x82F63B78)

/* The same as rr_sector_crc for each sector, but side by side, to hide the instruction's latency.
 */
static void compute_crcs(const rr_page_t *page, uint32_t crcs[RR_PAGE_SECTORS])
{
    uint64_t lanes[RR_PAGE_SECTORS];

    if (!rr_cpu_has_crc()) {
        for (size_t lane = 0; lane < RR_PAGE_SECTORS; lane++)
            crcs[lane] = rr_sector_crc(&page->sectors[lane], lane);
        return;
    }
#pragma GCC unroll 8
    for (size_t lane = 0; lane < RR_PAGE_SECTORS; lane++)
        lanes[lane] = rr_sector_seed(lane);
    for (size_t at = 0; at < RR_SECTOR; at += sizeof(uint64_t)) {
#pragma GCC unroll 8
        for (size_t lane = 0; lane < RR_PAGE_SECTORS; lane++)
            lanes[lane] = rr_crc32c_hw_at(lanes[lane], page->bytes + lane * RR_SECTOR + at);
    }
#pragma GCC unroll 8
    for (size_t lane = 0; lane < RR_PAGE_SECTORS; lane++)
        crcs[lane] = (uint32_t)lanes[lane];
}

/* CRC and parity are both linear, so neither can confirm the other. This digest is not linear. Each
 * step is one to one, so a change to any one word changes it. */
static uint64_t digest_of(const rr_page_t *page)
{
    uint64_t lanes[LANES] = {0}, digest = 0;

    for (size_t at = 0; at < sizeof *page; at += sizeof lanes) {
#pragma GCC unroll 8
        for (size_t lane = 0; lane < LANES; lane++) {
            const uint64_t sum = lanes[lane] + rr_load_le64(page->bytes + at + lane * sizeof sum);

            lanes[lane] = rr_loaded_once((sum << 29 | sum >> 35) * UINT64_C(0x9E3779B97F4A7C15));
        }
    }
#pragma GCC unroll 8
    for (size_t lane = 0; lane < LANES; lane++)
        digest = rr_mix(digest, lanes[lane]);
    return digest;
}

/* It is odd, so a guard of 0 is never valid. */
static uint64_t guard_of(const rr_page_sums_t *sums, uint64_t identity)
{
    uint64_t guard = rr_mix(rr_mix(0, identity), sums->digest);

    for (size_t number = 0; number < RR_PAGE_SECTORS; number += 2)
        guard = rr_mix(guard, (uint64_t)sums->crcs[number] << 32 | sums->crcs[number + 1]);
    return guard | 1;
}

void rr_page_encode(rr_page_sums_t *sums, const rr_page_t *page, uint64_t identity)
{
    compute_crcs(page, sums->crcs);
    sums->digest = digest_of(page);
    sums->guard = guard_of(sums, identity);
}

bool rr_page_sums_are_valid(const rr_page_sums_t *sums, uint64_t identity)
{
    return sums->guard == guard_of(sums, identity);
}

bool rr_page_matches(const rr_page_sums_t *sums, const rr_page_t *page)
{
    uint32_t crcs[RR_PAGE_SECTORS], differences = 0;

    compute_crcs(page, crcs);
    for (size_t number = 0; number < RR_PAGE_SECTORS; number++)
        differences |= crcs[number] ^ sums->crcs[number];
    return differences == 0;
}

void rr_page_add(rr_page_t *parity, const rr_page_t *page)
{
    for (size_t number = 0; number < RR_PAGE_SECTORS; number++)
        rr_sector_add(&parity->sectors[number], &page->sectors[number]);
}

/* What a flip changes in the CRC is POLYNOMIAL for the last bit, and this for each bit before. */
static uint32_t earlier(uint32_t effect)
{
    return effect >> 1 ^ (POLYNOMIAL & -(effect & 1));
}

static void flip(struct rr_sector *sector, size_t bit)
{
    sector->bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

/* Looks among the bits below `end`, the last of which has that `effect`. */
static bool undo_one_flip(struct rr_sector *sector, uint32_t syndrome, size_t end, uint32_t effect)
{
    for (; end-- > 0; effect = earlier(effect)) {
        if (effect == syndrome) {
            flip(sector, end);
            return true;
        }
    }
    return false;
}

/* At most 8 million steps. */
static void undo_two_flips(struct rr_sector *sector, uint32_t syndrome)
{
    uint32_t effect = POLYNOMIAL;

    for (size_t bit = SECTOR_BITS; bit-- > 0; effect = earlier(effect)) {
        if (undo_one_flip(sector, syndrome ^ effect, bit, earlier(effect))) {
            flip(sector, bit);
            return;
        }
    }
}

static bool is_within_one_flip(struct rr_sector *sector, size_t number, uint32_t crc)
{
    const uint32_t syndrome = rr_sector_crc(sector, number) ^ crc;

    return syndrome == 0 || undo_one_flip(sector, syndrome, SECTOR_BITS, POLYNOMIAL);
}

/* Two flips are tried last, because 1 corrupt sector in 500 looks like two flips. */
bool rr_page_correct(const rr_page_sums_t *sums, rr_page_t *page, const rr_page_t *rebuilt)
{
    for (size_t number = 0; number < RR_PAGE_SECTORS; number++) {
        struct rr_sector *const sector = &page->sectors[number];
        const uint32_t crc = sums->crcs[number];

        if (is_within_one_flip(sector, number, crc) || rebuilt == NULL)
            continue;
        struct rr_sector other = rebuilt->sectors[number];
        if (is_within_one_flip(&other, number, crc))
            *sector = other;
        else
            undo_two_flips(sector, rr_sector_crc(sector, number) ^ crc);
    }
    return digest_of(page) == sums->digest && rr_page_matches(sums, page);
}
