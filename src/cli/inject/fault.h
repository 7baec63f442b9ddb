/* Injects faults into the memory of a stopped target. */
#ifndef RR_INJECT_FAULT_H
#define RR_INJECT_FAULT_H

#include "cli/inject/damage.h"

enum {
    RR_WORD_BITS = 64,
    RR_LONGEST_BURST = 32768,
    RR_LONGEST_ROW = 1 << 20
};

typedef enum {
    RR_FAULT_WORD,  /* `bits` of an aligned word */
    RR_FAULT_BURST, /* `bits` among `span` adjacent ones */
    RR_FAULT_WIPE,  /* a page of zeros */
    RR_FAULT_ROW,   /* `span` aligned random bytes */
    RR_FAULT_COLUMN /* one bit in every `span` bytes: of all the area, or `bits` times if not 0 */
} rr_fault_kind_t;

typedef struct {
    rr_fault_kind_t kind;
    size_t bits, span;
} rr_shape_t;

/* Injects one fault at a random place in the list. It counts only if something could be written. */
void rr_inject_fault(rr_fault_history_t *history, rr_shape_t shape, const rr_target_t *target,
                     const rr_extent_list_t *list);

/* The same, but the fault includes the byte at `address`, which is in `extent`. False if nothing
 * was written. */
bool rr_inject_at(rr_fault_history_t *history, rr_shape_t shape, const rr_target_t *target,
                  const rr_extent_list_t *list, const rr_extent_t *extent, uintptr_t address);

#endif
