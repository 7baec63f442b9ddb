/* Changes the check data of one sector. Each checksum is XORed with the difference that the change
 * makes to it, so that damage elsewhere in the stripe stays exactly as it was. */
#include "ecc/sector.h"

#include <stdatomic.h>

static void update_crc(const struct rr_group_layout *layout, size_t number, uint32_t difference)
{
    for (size_t table = 0; table < RR_TABLES; table++)
        rr_store_crc(layout, table, number, rr_stored_crc(layout, table, number) ^ difference);
}

static void update_parity(const struct rr_group_layout *layout, size_t number,
                          const struct rr_sector *before, const struct rr_sector *after)
{
    struct rr_sector parity;

    rr_sector_load(&parity, layout, number);

    const uint32_t crc = rr_sector_crc(&parity, number);
    rr_sector_add(&parity, before);
    rr_sector_add(&parity, after);
    __builtin_memcpy((void *)(uintptr_t)rr_sector_address(layout, number), parity.bytes,
                     rr_sector_length(layout, number));
    update_crc(layout, number, crc ^ rr_sector_crc(&parity, number));
}

/* The fences keep the stores in an order that a reset may interrupt anywhere. Until a digest is
 * new, the parity restores the old bytes; from then on that digest confirms the new ones. The
 * sector's own CRC comes last, so that a scan finds the stripe suspect until all is done. */
void rr_sector_update(const struct rr_group_layout *layout, size_t number,
                      const struct rr_sector *before, const struct rr_sector *after)
{
    const unsigned stripe = rr_stripe_of(layout, number);
    const uint64_t difference = rr_sector_digest(before, number) ^ rr_sector_digest(after, number);

    for (size_t table = 0; table < RR_TABLES; table++) {
        atomic_signal_fence(memory_order_seq_cst);
        rr_store_digest(layout, table, stripe,
                        rr_stored_digest(layout, table, stripe) ^ difference);
    }
    atomic_signal_fence(memory_order_seq_cst);
    update_parity(layout, layout->sectors + stripe, before, after);
    atomic_signal_fence(memory_order_seq_cst);
    update_crc(layout, number, rr_sector_crc(before, number) ^ rr_sector_crc(after, number));
}
