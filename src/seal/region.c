/* Places the groups of a region. */
#include "seal/region.h"

static size_t last_size(size_t size)
{
    const size_t rest = (size - 1) % RR_SEAL_REGION_GROUP + 1;

    return rr_min(size, rr_max(rest, RR_GROUP_STRIPES * RR_SECTOR));
}

static size_t check_before(size_t number)
{
    return number * rr_group_check_size(RR_SEAL_REGION_GROUP, RR_GROUP_STRIPES);
}

size_t rr_seal_region_check_size(size_t size)
{
    return size == 0 ? 0
                     : check_before(rr_seal_region_groups(size) - 1) +
                           rr_group_check_size(last_size(size), RR_GROUP_STRIPES);
}

struct rr_group rr_seal_region_group(const struct rr_seal_region *region, size_t number)
{
    const bool is_last = number + 1 == rr_seal_region_groups(region->size);
    const size_t size = is_last ? last_size(region->size) : RR_SEAL_REGION_GROUP;
    const size_t offset = is_last ? region->size - size : number * RR_SEAL_REGION_GROUP;

    return (struct rr_group){.data = (const uint8_t *)(region->start + offset),
                             .size = size,
                             .stripes = RR_GROUP_STRIPES,
                             .check = region->check + check_before(number)};
}
