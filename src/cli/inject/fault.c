/* The shapes of a fault. Each starts from a bit drawn evenly from the memory in use, and changes no
 * byte outside that memory. Bits count up from the lowest of the lowest byte. */
#include "cli/inject/fault.h"

#include "cli/cli.h"
#include "cli/inject/memory.h"
#include "os/memory.h"

#include <inttypes.h>
#include <limits.h>
#include <string.h>

enum {
    WORD_BYTES = RR_WORD_BITS / CHAR_BIT,
    MOST_BYTES = RR_LONGEST_BURST / CHAR_BIT + 1
};

/* What a fault does to the bytes from `start` to `end`: flips the bits set in `mask`, which starts
 * at `start`; or, without a mask, zeroes them. */
typedef struct {
    uintptr_t start, end;
    const uint8_t *mask;
} damage_t;

static const char *const use_names[RR_USES] = {"bookkeeping", "plain block", "safe object"};

uint64_t rr_random_below(uint64_t *state, uint64_t bound)
{
    uint64_t bits = *state += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (bits ^ (bits >> 31)) % bound;
}

/* Sets `count` of the `span` bits from `first`, every choice being as likely as any other. */
static void scatter(uint8_t *mask, size_t first, size_t span, size_t count, uint64_t *random)
{
    for (size_t bit = first; count != 0 && span != 0; bit++, span--) {
        if (rr_random_below(random, span) < count) {
            mask[bit / CHAR_BIT] |= (uint8_t)(1U << bit % CHAR_BIT);
            count--;
        }
    }
}

/* The extents of the same heap that overlap the bytes from `start` to `end`, as `drawn` does; with
 * `adjoining`, only as far as there is no gap. Returns the first, and sets the last. */
static const rr_extent_t *widen(const rr_survey_t *survey, const rr_extent_t *drawn,
                                uintptr_t start, uintptr_t end, bool adjoining,
                                const rr_extent_t **last)
{
    const rr_extent_t *low = drawn, *high = drawn;
    while (low > survey->extents && low[-1].heap == drawn->heap && low[-1].end > start &&
           (!adjoining || low[-1].end == low->start))
        low--;
    while (high + 1 < survey->extents + survey->count && high[1].heap == drawn->heap &&
           high[1].start < end && (!adjoining || high[1].start == high->end))
        high++;
    *last = high;
    return low;
}

/* A burst starts at the bit drawn. If it would run into unused memory it moves back, and it is cut
 * short only where the memory in use is shorter. */
static damage_t shape_burst(rr_striker_t *striker, const rr_survey_t *survey,
                            const rr_extent_t *drawn, uintptr_t address, size_t bit, uint8_t *mask)
{
    const size_t reach = striker->burst / CHAR_BIT + 2;
    const rr_extent_t *last;
    const rr_extent_t *first = widen(survey, drawn, address - reach, address + reach, true, &last);
    const uintptr_t low = rr_max(first->start, address - reach);
    const size_t room = (rr_min(last->end, address + reach) - low) * CHAR_BIT;
    const size_t span = rr_min(striker->burst, room);
    const size_t from = rr_min((address - low) * CHAR_BIT + bit, room - span);
    const damage_t damage = {low + from / CHAR_BIT, low + (from + span - 1) / CHAR_BIT + 1, mask};
    memset(mask, 0, damage.end - damage.start);
    scatter(mask, from % CHAR_BIT, span, striker->bits, &striker->random);
    return damage;
}

static damage_t shape(rr_striker_t *striker, const rr_survey_t *survey, const rr_extent_t *drawn,
                      uintptr_t address, uint8_t *mask)
{
    if (striker->wipe) {
        const uintptr_t page = rr_align_down(address, rr_os_page_size());
        return (damage_t){page, page + rr_os_page_size(), NULL};
    }
    if (striker->burst != 0)
        return shape_burst(striker, survey, drawn, address,
                           (size_t)rr_random_below(&striker->random, CHAR_BIT), mask);
    const uintptr_t word = rr_align_down(address, WORD_BYTES);
    const damage_t damage = {rr_max(word, drawn->start), rr_min(word + WORD_BYTES, drawn->end),
                             mask};
    memset(mask, 0, WORD_BYTES);
    scatter(mask, 0, (damage.end - damage.start) * CHAR_BIT, striker->bits, &striker->random);
    return damage;
}

static void report_flips(const rr_striker_t *striker, const rr_extent_t *extent, uintptr_t address,
                         unsigned flipped)
{
    for (; flipped != 0; flipped &= flipped - 1)
        rr_cli_say("fault %" PRIu64 ": flipped bit %d at %#" PRIxPTR " (heap %#" PRIxPTR
                   " + %" PRIuPTR ", %s)",
                   striker->faults + 1, __builtin_ctz(flipped), address, extent->heap,
                   address - extent->heap, use_names[extent->use]);
}

/* Does the part of the damage that lies in one extent. False if none of it could be written. */
static bool apply(rr_striker_t *striker, const rr_target_t *target, const rr_extent_t *extent,
                  damage_t damage)
{
    const uintptr_t start = rr_max(damage.start, extent->start);
    const uintptr_t end = rr_min(damage.end, extent->end);
    uintptr_t at = start;
    while (at < end) {
        uint8_t before[MOST_BYTES], after[MOST_BYTES];
        const size_t size = rr_min(end - at, MOST_BYTES);
        if (rr_target_read(target, at, before, size) != size)
            break;
        for (size_t i = 0; i < size; i++)
            after[i] = damage.mask != NULL ? before[i] ^ damage.mask[at - damage.start + i] : 0;
        if (!rr_target_write(target, at, after, size))
            break;
        for (size_t i = 0; i < size; i++) {
            const unsigned flipped = before[i] ^ after[i];
            striker->flips[extent->use] += (unsigned)__builtin_popcount(flipped);
            if (striker->verbose && damage.mask != NULL)
                report_flips(striker, extent, at + i, flipped);
        }
        at += size;
    }
    if (striker->verbose && damage.mask == NULL && at > start)
        rr_cli_say("fault %" PRIu64 ": zeroed %" PRIuPTR " bytes at %#" PRIxPTR " (heap %#" PRIxPTR
                   " + %" PRIuPTR ", %s)",
                   striker->faults + 1, at - start, start, extent->heap, start - extent->heap,
                   use_names[extent->use]);
    return at > start;
}

void rr_strike(rr_striker_t *striker, const rr_target_t *target, const rr_survey_t *survey)
{
    if (survey->bytes == 0)
        return;
    const uint64_t number = rr_random_below(&striker->random, survey->bytes);
    const rr_extent_t *drawn = rr_survey_find(survey, number);
    uint8_t mask[MOST_BYTES];
    const damage_t damage =
        shape(striker, survey, drawn, drawn->start + (uintptr_t)(number - drawn->number), mask);

    bool struck = false;
    const rr_extent_t *last;
    for (const rr_extent_t *extent = widen(survey, drawn, damage.start, damage.end, false, &last);
         extent <= last; extent++)
        struck = apply(striker, target, extent, damage) || struck;
    striker->faults += struck;
}
