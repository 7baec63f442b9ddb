/* The shapes of a fault. Each starts from a byte that is given, or drawn uniformly from the extent
 * list, and changes nothing outside the list or that byte's area. Bits are numbered from the lowest
 * bit of the lowest byte. */
#include "cli/inject/fault.h"

#include "os/memory.h"

#include <limits.h>
#include <string.h>

enum {
    WORD_BYTES = RR_WORD_BITS / CHAR_BIT,
    MAX_BYTES = RR_LONGEST_BURST / CHAR_BIT + 1
};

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

/* Moves one of the mask's bits to the byte at `index`, if that has none. */
static void include_byte(uint8_t *mask, size_t index, size_t bit)
{
    if (mask[index] != 0)
        return;
    uint8_t *first = mask;
    while (*first == 0)
        first++;
    *first &= (uint8_t)(*first - 1);
    mask[index] = (uint8_t)(1U << bit);
}

/* The extents of the same area that overlap the bytes from `start` to `end`, as `drawn` does; with
 * `adjoining`, only as far as there is no gap. Returns the first, and sets the last. */
static const rr_extent_t *widen(const rr_extent_list_t *list, const rr_extent_t *drawn,
                                uintptr_t start, uintptr_t end, bool adjoining,
                                const rr_extent_t **last)
{
    const rr_extent_t *low = drawn, *high = drawn;
    while (low > list->extents && low[-1].area == drawn->area && low[-1].end > start &&
           (!adjoining || low[-1].end == low->start))
        low--;
    while (high + 1 < list->extents + list->count && high[1].area == drawn->area &&
           high[1].start < end && (!adjoining || high[1].start == high->end))
        high++;
    *last = high;
    return low;
}

/* A burst starts at the bit drawn. If it would run into unused memory it moves back, and it is cut
 * short only where the memory in use is shorter. */
static rr_damage_t shape_burst(uint64_t *random, rr_shape_t shape, const rr_extent_list_t *list,
                               const rr_extent_t *drawn, uintptr_t address, bool exact,
                               uint8_t *mask)
{
    const size_t bit = (size_t)rr_random_below(random, CHAR_BIT);
    const size_t reach = shape.span / CHAR_BIT + 2;
    const rr_extent_t *last;
    const rr_extent_t *first = widen(list, drawn, address - reach, address + reach, true, &last);
    const uintptr_t low = rr_max(first->start, address - reach);
    const size_t capacity = (rr_min(last->end, address + reach) - low) * CHAR_BIT;
    const size_t span = rr_min(shape.span, capacity);
    const size_t from = rr_min((address - low) * CHAR_BIT + bit, capacity - span);
    const rr_damage_t damage = {RR_DAMAGE_FLIP, low + from / CHAR_BIT,
                                low + (from + span - 1) / CHAR_BIT + 1, mask};
    memset(mask, 0, damage.end - damage.start);
    scatter(mask, from % CHAR_BIT, span, shape.bits, random);
    if (exact)
        include_byte(mask, address - damage.start, bit);
    return damage;
}

/* With `exact`, the byte at `address` is among those that a mask changes. */
static rr_damage_t shape_run(uint64_t *random, rr_shape_t shape, const rr_extent_list_t *list,
                             const rr_extent_t *drawn, uintptr_t address, bool exact, uint8_t *mask)
{
    if (shape.kind == RR_FAULT_WIPE || shape.kind == RR_FAULT_ROW) {
        const bool wipe = shape.kind == RR_FAULT_WIPE;
        const size_t size = wipe ? rr_os_page_size() : shape.span;
        const uintptr_t start = rr_align_down(address, size);
        return (rr_damage_t){wipe ? RR_DAMAGE_ZERO : RR_DAMAGE_RANDOM, start, start + size, NULL};
    }
    if (shape.kind == RR_FAULT_BURST)
        return shape_burst(random, shape, list, drawn, address, exact, mask);
    const uintptr_t word = rr_align_down(address, WORD_BYTES);
    const rr_damage_t damage = {RR_DAMAGE_FLIP, rr_max(word, drawn->start),
                                rr_min(word + WORD_BYTES, drawn->end), mask};
    memset(mask, 0, WORD_BYTES);
    scatter(mask, 0, (damage.end - damage.start) * CHAR_BIT, shape.bits, random);
    if (exact)
        include_byte(mask, address - damage.start, (size_t)rr_random_below(random, CHAR_BIT));
    return damage;
}

static bool inject_run(rr_fault_history_t *history, rr_shape_t shape, const rr_target_t *target,
                       const rr_extent_list_t *list, const rr_extent_t *drawn, uintptr_t address,
                       bool exact)
{
    uint8_t mask[MAX_BYTES];
    const rr_damage_t damage =
        shape_run(&history->random, shape, list, drawn, address, exact, mask);
    bool injected = false;
    const rr_extent_t *last;
    for (const rr_extent_t *extent = widen(list, drawn, damage.start, damage.end, false, &last);
         extent <= last; extent++)
        injected = rr_damage_extent(history, target, extent, damage) || injected;
    return injected;
}

/* A column of limited length starts at the bit drawn. */
static bool inject_column(rr_fault_history_t *history, rr_shape_t shape, const rr_target_t *target,
                          const rr_extent_list_t *list, const rr_extent_t *drawn, uintptr_t address)
{
    const uint8_t mask = (uint8_t)(1U << rr_random_below(&history->random, CHAR_BIT));
    const uintptr_t from = shape.bits != 0 ? address : 0;
    const size_t max = shape.bits != 0 ? shape.bits : SIZE_MAX;
    size_t flips = 0;
    const rr_extent_t *last;
    for (const rr_extent_t *extent = widen(list, drawn, from, UINTPTR_MAX, false, &last);
         extent <= last; extent++) {
        const uintptr_t start = rr_max(extent->start, from);
        const size_t lead = (address % shape.span + shape.span - start % shape.span) % shape.span;
        for (size_t at = lead; at < extent->end - start && flips < max; at += shape.span)
            flips +=
                rr_damage_extent(history, target, extent,
                                 (rr_damage_t){RR_DAMAGE_FLIP, start + at, start + at + 1, &mask});
    }
    return flips != 0;
}

static bool inject(rr_fault_history_t *history, rr_shape_t shape, const rr_target_t *target,
                   const rr_extent_list_t *list, const rr_extent_t *drawn, uintptr_t address,
                   bool exact)
{
    const bool injected = shape.kind == RR_FAULT_COLUMN
                              ? inject_column(history, shape, target, list, drawn, address)
                              : inject_run(history, shape, target, list, drawn, address, exact);
    history->faults += injected;
    return injected;
}

void rr_inject_fault(rr_fault_history_t *history, rr_shape_t shape, const rr_target_t *target,
                     const rr_extent_list_t *list)
{
    if (list->bytes == 0)
        return;
    const uint64_t number = rr_random_below(&history->random, list->bytes);
    const rr_extent_t *drawn = rr_extent_list_find(list, number);
    inject(history, shape, target, list, drawn, drawn->start + (uintptr_t)(number - drawn->number),
           false);
}

bool rr_inject_at(rr_fault_history_t *history, rr_shape_t shape, const rr_target_t *target,
                  const rr_extent_list_t *list, const rr_extent_t *extent, uintptr_t address)
{
    return inject(history, shape, target, list, extent, address, true);
}
