/* Writes damage into the target, reports it, and brings stuck bits back. */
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

static void record(const rr_account_t *account, uint64_t fault, const rr_extent_t *extent,
                   uintptr_t start, size_t size)
{
    if (account->record != NULL)
        fprintf(account->record, "%" PRIu64 " %#" PRIxPTR " %zu %s\n", fault, start, size,
                rr_use_names[extent->use]);
}

/* The first stuck byte at or past `address`. */
static size_t find_stuck(const rr_account_t *account, uintptr_t address)
{
    size_t low = 0, high = account->stuck_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (account->stuck[middle].address < address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void stick(rr_account_t *account, uintptr_t address, uint8_t mask, uint8_t value)
{
    account->stuck =
        rr_cli_grow(account->stuck, account->stuck_count, &account->stuck_room, sizeof(rr_stuck_t));
    const size_t place = find_stuck(account, address + 1);
    memmove(account->stuck + place + 1, account->stuck + place,
            (account->stuck_count++ - place) * sizeof(rr_stuck_t));
    account->stuck[place] = (rr_stuck_t){address, account->faults + 1, mask, value & mask};
}

static uint8_t damaged(rr_account_t *account, rr_damage_t damage, uintptr_t address, uint8_t byte)
{
    if (damage.kind == RR_DAMAGE_FLIP)
        return byte ^ damage.mask[address - damage.start];
    return damage.kind == RR_DAMAGE_ZERO
               ? 0
               : (uint8_t)rr_random_below(&account->random, UINT8_MAX + 1);
}

static void note_byte(rr_account_t *account, const rr_extent_t *extent, rr_damage_kind_t kind,
                      uintptr_t address, uint8_t before, uint8_t after)
{
    char place[PLACE_SIZE];
    unsigned flipped = before ^ after;
    account->flips[extent->use] += (unsigned)__builtin_popcount(flipped);
    if (account->sticks && flipped != 0)
        stick(account, address, (uint8_t)flipped, after);
    for (; account->verbose && kind == RR_DAMAGE_FLIP && flipped != 0; flipped &= flipped - 1)
        rr_cli_say("fault %" PRIu64 ": flipped bit %d at %s", account->faults + 1,
                   __builtin_ctz(flipped), describe(place, extent, address));
}

/* Without the bytes at each end that a mask leaves alone. */
static void trim(rr_damage_t damage, uintptr_t *start, uintptr_t *end)
{
    if (damage.kind != RR_DAMAGE_FLIP)
        return;
    while (*start < *end && damage.mask[*start - damage.start] == 0)
        ++*start;
    while (*start < *end && damage.mask[*end - 1 - damage.start] == 0)
        --*end;
}

bool rr_damage_extent(rr_account_t *account, const rr_target_t *target, const rr_extent_t *extent,
                      rr_damage_t damage)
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
            after[i] = damaged(account, damage, at + i, before[i]);
        if (!rr_target_write(target, at, after, size))
            break;
        for (size_t i = 0; i < size; i++)
            note_byte(account, extent, damage.kind, at + i, before[i], after[i]);
        at += size;
    }
    if (at == start)
        return false;
    char place[PLACE_SIZE];
    if (account->verbose && damage.kind != RR_DAMAGE_FLIP)
        rr_cli_say("fault %" PRIu64 ": %s %" PRIuPTR " bytes at %s", account->faults + 1,
                   damage.kind == RR_DAMAGE_ZERO ? "zeroed" : "scrambled", at - start,
                   describe(place, extent, start));
    record(account, account->faults + 1, extent, start, at - start);
    return true;
}

static void renew(rr_account_t *account, const rr_target_t *target, const rr_extent_t *extent,
                  const rr_stuck_t *stuck)
{
    uint8_t before;
    if (rr_target_read(target, stuck->address, &before, 1) != 1)
        return;
    const uint8_t after = (uint8_t)((before & ~stuck->mask) | stuck->value);
    if (after == before || !rr_target_write(target, stuck->address, &after, 1))
        return;
    account->returns += (unsigned)__builtin_popcount(before ^ after);
    char place[PLACE_SIZE];
    if (account->verbose)
        rr_cli_say("fault %" PRIu64 ": returned at %s", stuck->fault,
                   describe(place, extent, stuck->address));
    record(account, stuck->fault, extent, stuck->address, 1);
}

uint64_t rr_damage_renew(rr_account_t *account, const rr_target_t *target,
                         const rr_survey_t *survey)
{
    uint64_t faults = 0, last = 0;
    for (size_t i = 0; i < survey->count && account->stuck_count != 0; i++) {
        const rr_extent_t *extent = &survey->extents[i];
        for (size_t next = find_stuck(account, extent->start);
             next < account->stuck_count && account->stuck[next].address < extent->end; next++) {
            renew(account, target, extent, &account->stuck[next]);
            faults += account->stuck[next].fault != last;
            last = account->stuck[next].fault;
        }
    }
    return faults;
}
