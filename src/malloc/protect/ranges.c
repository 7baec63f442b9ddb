/* The table of ranges is a sorted array. */
#include "malloc/protect/ranges.h"

#include "os/memory.h"

#include <string.h>

static size_t place_of(const rr_ranges_t *table, uintptr_t address)
{
    size_t low = 0, high = table->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (table->at[middle].end > address)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

rr_range_t *rr_ranges_from(const rr_ranges_t *table, uintptr_t address)
{
    const size_t place = place_of(table, address);
    return place < table->count ? &table->at[place] : NULL;
}

static bool insert(rr_ranges_t *table, size_t place, rr_range_t range)
{
    if ((table->count + 1) * sizeof range > table->bytes) {
        const size_t bytes = rr_max(2 * table->bytes, rr_os_page_size());
        rr_range_t *grown = table->at == NULL ? rr_os_map(bytes)
                                              : rr_os_remap(table->at, table->bytes, bytes, true);
        if (grown == NULL)
            return false;
        table->at = grown;
        table->bytes = bytes;
    }
    memmove(&table->at[place + 1], &table->at[place], (table->count++ - place) * sizeof range);
    table->at[place] = range;
    return true;
}

static void erase(rr_ranges_t *table, size_t first, size_t end)
{
    if (first == end)
        return;
    memmove(&table->at[first], &table->at[end], (table->count - end) * sizeof *table->at);
    table->count -= end - first;
}

void rr_ranges_remove(rr_ranges_t *table, uintptr_t start, uintptr_t end)
{
    size_t first = place_of(table, start);
    if (first < table->count && table->at[first].start < start) {
        const rr_range_t cut = table->at[first];
        table->at[first++].end = start;
        if (cut.end > end)
            insert(table, first, (rr_range_t){end, cut.end, cut.item});
    }
    const size_t last = place_of(table, end);
    if (last < table->count && table->at[last].start < end)
        table->at[last].start = end;
    erase(table, first, last);
}

static void join_with_next(rr_ranges_t *table, size_t place)
{
    rr_range_t *pair = &table->at[place];
    if (place + 1 < table->count && pair[0].end == pair[1].start && pair[0].item == NULL &&
        pair[1].item == NULL) {
        pair[0].end = pair[1].end;
        erase(table, place + 1, place + 2);
    }
}

bool rr_ranges_add(rr_ranges_t *table, rr_range_t range)
{
    rr_ranges_remove(table, range.start, range.end);
    const size_t place = place_of(table, range.start);
    if (!insert(table, place, range))
        return false;
    join_with_next(table, place);
    if (place != 0)
        join_with_next(table, place - 1);
    return true;
}
