/* Writes damage into the target, reports it, and reapplies stuck bits. */
#include "cli/inject/damage.h"

#include "cli/cli.h"
#include "cli/inject/memory.h"

#include <inttypes.h>
#include <string.h>

enum {
    CHUNK = 4096,
    PLACE_SIZE = 128
};

const char *const rr_use_names[RR_USES] = {"bookkeeping", "plain block", "safe object", "code",
                                           "stack",       "data",        "malloc",      "at rest"};
const char *const rr_use_places[RR_USES] = {"in bookkeeping", "in plain blocks", "in safe objects",
                                            "in code",        "in stack",        "in data",
                                            "in malloc",      "at rest"};

uint64_t rr_random_below(uint64_t *state, uint64_t bound)
{
    uint64_t bits = *state += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (bits ^ (bits >> 31)) % bound;
}

static const char *describe(char place[PLACE_SIZE], const rr_extent_t *extent, uintptr_t address)
{
    snprintf(place, PLACE_SIZE, "%#" PRIxPTR " (%s %#" PRIxPTR " + %" PRIuPTR ", %s)", address,
             extent->use < RR_USE_CODE ? "heap" : "mapping", extent->area, address - extent->area,
             rr_use_names[extent->use]);
    return place;
}

static void record(const rr_fault_history_t *history, uint64_t fault, const rr_extent_t *extent,
                   uintptr_t start, size_t size)
{
    if (history->record != NULL)
        fprintf(history->record, "%" PRIu64 " %#" PRIxPTR " %zu %s\n", fault, start, size,
                rr_use_names[extent->use]);
}

/* The first stuck byte at or past `address`. */
static size_t find_stuck(const rr_fault_history_t *history, uintptr_t address)
{
    size_t low = 0, high = history->stuck_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (history->stuck[middle].address < address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void stick(rr_fault_history_t *history, uintptr_t address, uint8_t mask, uint8_t value)
{
    history->stuck = rr_cli_grow(history->stuck, history->stuck_count, &history->stuck_capacity,
                                 sizeof(rr_stuck_t));
    const size_t place = find_stuck(history, address + 1);
    memmove(history->stuck + place + 1, history->stuck + place,
            (history->stuck_count++ - place) * sizeof(rr_stuck_t));
    history->stuck[place] = (rr_stuck_t){address, history->faults + 1, mask, value & mask};
}

static uint8_t damaged(rr_fault_history_t *history, rr_damage_t damage, uintptr_t address,
                       uint8_t byte)
{
    if (damage.kind == RR_DAMAGE_FLIP)
        return byte ^ damage.mask[address - damage.start];
    return damage.kind == RR_DAMAGE_ZERO
               ? 0
               : (uint8_t)rr_random_below(&history->random, UINT8_MAX + 1);
}

static void record_byte(rr_fault_history_t *history, const rr_extent_t *extent,
                        rr_damage_kind_t kind, uintptr_t address, uint8_t before, uint8_t after)
{
    char place[PLACE_SIZE];
    unsigned flipped = before ^ after;
    history->flips[extent->use] += (unsigned)__builtin_popcount(flipped);
    if (history->bits_stick && flipped != 0)
        stick(history, address, (uint8_t)flipped, after);
    for (; history->verbose && kind == RR_DAMAGE_FLIP && flipped != 0; flipped &= flipped - 1)
        rr_cli_say("fault %" PRIu64 ": flipped bit %d at %s", history->faults + 1,
                   __builtin_ctz(flipped), describe(place, extent, address));
}

/* Drops the leading and trailing bytes that the mask does not change. */
static void trim(rr_damage_t damage, uintptr_t *start, uintptr_t *end)
{
    if (damage.kind != RR_DAMAGE_FLIP)
        return;
    while (*start < *end && damage.mask[*start - damage.start] == 0)
        ++*start;
    while (*start < *end && damage.mask[*end - 1 - damage.start] == 0)
        --*end;
}

bool rr_damage_extent(rr_fault_history_t *history, const rr_target_t *target,
                      const rr_extent_t *extent, rr_damage_t damage)
{
    uintptr_t start = rr_max(damage.start, extent->start), end = rr_min(damage.end, extent->end);
    trim(damage, &start, &end);
    uintptr_t at = start;
    while (at < end) {
        uint8_t before[CHUNK], after[CHUNK];
        const size_t size = rr_min(end - at, CHUNK);
        if (rr_target_read(target, at, before, size) != size)
            break;
        for (size_t i = 0; i < size; i++)
            after[i] = damaged(history, damage, at + i, before[i]);
        if (!rr_target_write(target, at, after, size))
            break;
        for (size_t i = 0; i < size; i++)
            record_byte(history, extent, damage.kind, at + i, before[i], after[i]);
        at += size;
    }
    if (at == start)
        return false;
    char place[PLACE_SIZE];
    if (history->verbose && damage.kind != RR_DAMAGE_FLIP)
        rr_cli_say("fault %" PRIu64 ": %s %" PRIuPTR " bytes at %s", history->faults + 1,
                   damage.kind == RR_DAMAGE_ZERO ? "zeroed" : "scrambled", at - start,
                   describe(place, extent, start));
    record(history, history->faults + 1, extent, start, at - start);
    return true;
}

static void reapply(rr_fault_history_t *history, const rr_target_t *target,
                    const rr_extent_t *extent, const rr_stuck_t *stuck)
{
    uint8_t before;
    if (rr_target_read(target, stuck->address, &before, 1) != 1)
        return;
    const uint8_t after = (uint8_t)((before & ~stuck->mask) | stuck->value);
    if (after == before || !rr_target_write(target, stuck->address, &after, 1))
        return;
    history->reapplied += (unsigned)__builtin_popcount(before ^ after);
    char place[PLACE_SIZE];
    if (history->verbose)
        rr_cli_say("fault %" PRIu64 ": returned at %s", stuck->fault,
                   describe(place, extent, stuck->address));
    record(history, stuck->fault, extent, stuck->address, 1);
}

uint64_t rr_damage_reapply(rr_fault_history_t *history, const rr_target_t *target,
                           const rr_extent_list_t *list)
{
    uint64_t faults = 0, last = 0;
    for (size_t i = 0; i < list->count && history->stuck_count != 0; i++) {
        const rr_extent_t *extent = &list->extents[i];
        for (size_t next = find_stuck(history, extent->start);
             next < history->stuck_count && history->stuck[next].address < extent->end; next++) {
            reapply(history, target, extent, &history->stuck[next]);
            faults += history->stuck[next].fault != last;
            last = history->stuck[next].fault;
        }
    }
    return faults;
}
