/* An ordered table of address ranges that do not overlap, in a mapping of its own. */
#ifndef RR_MALLOC_PROTECT_RANGES_H
#define RR_MALLOC_PROTECT_RANGES_H

#include "os/compiler.h"

typedef struct {
    uintptr_t start, end;
    void *item;
} rr_range_t;

/* Zeros are an empty table. */
typedef struct {
    rr_range_t *at;
    size_t count, bytes;
} rr_ranges_t;

/* The first range that ends above `address`, or NULL. It is good until the table changes. */
rr_range_t *rr_ranges_from(const rr_ranges_t *table, uintptr_t address);

/* Replaces whatever it overlaps, and joins those that it touches if neither has an item. False if
 * there is no memory for it. */
bool rr_ranges_add(rr_ranges_t *table, rr_range_t range);

/* If a range must be cut in two and there is no memory for that, its upper part goes too. */
void rr_ranges_remove(rr_ranges_t *table, uintptr_t start, uintptr_t end);

#endif
