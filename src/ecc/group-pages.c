/* Adds single pages to a group, and takes them out.  The check data is changed by differences, so
 * that damage in it stays as plain to see as it was. */
#include "ecc/sector.h"

static const struct rr_sector zeros;

/* Exchanges the page for zeros in the check data, or zeros for the page. */
static void toggle(const struct rr_layout *layout, unsigned page)
{
    for (size_t i = 0; i < RR_PAGE_SECTORS; i++) {
        const size_t number = (size_t)page * RR_PAGE_SECTORS + i;
        const size_t stripe = rr_stripe_of(layout, number);
        const size_t of_parity = layout->sectors + stripe;
        struct rr_sector sector;
        struct rr_sector parity;

        rr_sector_load(&sector, layout, number);
        rr_sector_load(&parity, layout, of_parity);
        rr_sector_add(&parity, &sector);
        __builtin_memcpy(layout->parity + stripe * RR_SECTOR, parity.bytes, RR_SECTOR);

        const uint32_t crc = rr_sector_crc(&sector, number) ^ rr_sector_crc(&zeros, number);
        const uint64_t digest = rr_sector_digest(&sector, number);
        for (size_t table = 0; table < RR_TABLES; table++) {
            rr_store_crc(layout, table, number, rr_stored_crc(layout, table, number) ^ crc);
            rr_store_crc(layout, table, of_parity, rr_stored_crc(layout, table, of_parity) ^ crc);
            rr_store_digest(layout, table, stripe,
                            rr_stored_digest(layout, table, stripe) ^ digest);
        }
    }
}

void rr_group_add_page(struct rr_group *group, unsigned page)
{
    group->absent &= ~(UINT32_C(1) << page);

    const struct rr_layout layout = rr_layout_of(group);
    toggle(&layout, page);
}

static bool is_right(const struct rr_layout *layout, size_t number)
{
    struct rr_sector sector;

    rr_sector_load(&sector, layout, number);
    return rr_crc_is_stored(layout, number, rr_sector_crc(&sector, number));
}

enum rr_verdict rr_group_take_page(struct rr_group *group, unsigned page,
                                   const struct rr_mender *mender)
{
    const struct rr_layout layout = rr_layout_of(group);
    const size_t first = (size_t)page * RR_PAGE_SECTORS;
    enum rr_verdict worst = RR_SEAL_SOUND;

    if (rr_group_scan(group, first, first + RR_PAGE_SECTORS) != 0) {
        for (size_t number = first; number < first + RR_PAGE_SECTORS; number++) {
            if (rr_group_scan(group, number, number + 1) == 0)
                continue;

            /* What is stuck or lost in the stripe may be another page's. */
            enum rr_verdict verdict = rr_group_mend(group, rr_stripe_of(&layout, number), mender);
            if (verdict > RR_SEAL_REPAIRED && is_right(&layout, number))
                verdict = RR_SEAL_SOUND;
            worst = verdict > worst ? verdict : worst;
        }
    }
    if (worst <= RR_SEAL_REPAIRED) {
        toggle(&layout, page);
        group->absent |= UINT32_C(1) << page;
    }
    return worst;
}
