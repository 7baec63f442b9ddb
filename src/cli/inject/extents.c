/* The list of what a fault may hit. */
#include "cli/inject/extents.h"

#include "cli/cli.h"

void rr_extent_list_add(rr_extent_list_t *list, uintptr_t start, uintptr_t end, uintptr_t area,
                        rr_use_t use)
{
    if (start >= end || !list->wanted[use])
        return;
    list->extents = rr_cli_grow(list->extents, list->count, &list->capacity, sizeof(rr_extent_t));
    list->extents[list->count++] = (rr_extent_t){start, end, area, list->bytes, use};
    list->bytes += end - start;
}

const rr_extent_t *rr_extent_list_find(const rr_extent_list_t *list, uint64_t number)
{
    size_t low = 0, high = list->count;
    while (high - low > 1) {
        const size_t middle = low + (high - low) / 2;
        if (list->extents[middle].number <= number)
            low = middle;
        else
            high = middle;
    }
    return &list->extents[low];
}

const rr_extent_t *rr_extent_list_find_address(const rr_extent_list_t *list, uintptr_t address)
{
    for (size_t i = 0; i < list->count; i++)
        if (address >= list->extents[i].start && address < list->extents[i].end)
            return &list->extents[i];
    return NULL;
}
