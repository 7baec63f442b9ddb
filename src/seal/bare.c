/* seal/host.h with no operating system: all memory is writable, and nothing is ever unloaded. A
 * freestanding build has this file in place of host.c. */
#include "seal/host.h"

__attribute__((weak)) void rr_seal_put(const void *address, const void *bytes, size_t size)
{
    for (size_t at = 0; at < size; at++)
        ((volatile uint8_t *)(uintptr_t)address)[at] = ((const uint8_t *)bytes)[at];
}

bool rr_seal_store(const void *address, const void *bytes, size_t size)
{
    rr_seal_put(address, bytes, size);
    return true;
}

bool rr_seal_is_unloaded(const struct rr_seal *seal)
{
    (void)seal;
    return false;
}

unsigned rr_seal_scan_segment(const struct rr_seal *seal, const struct rr_group *group,
                              size_t first, size_t end)
{
    (void)seal;
    return rr_group_scan(group, first, end);
}

enum rr_group_result rr_seal_repair_segment(const struct rr_seal *seal,
                                            const struct rr_group *group, unsigned stripe,
                                            const struct rr_repairer *repairer)
{
    (void)seal;
    return rr_group_repair(group, stripe, repairer);
}
