/* Makes faults in the memory of a held target. */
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
    RR_FAULT_ROW,   /* `span` aligned bytes of noise */
    RR_FAULT_COLUMN /* one bit in every `span` bytes: of all the area, or `bits` times if not 0 */
} rr_fault_kind_t;

typedef struct {
    rr_fault_kind_t kind;
    size_t bits, span;
} rr_shape_t;

/* Makes one fault in what was surveyed. It counts only if something could be written. */
void rr_inject_fault(rr_account_t *account, rr_shape_t shape, const rr_target_t *target,
                     const rr_survey_t *survey);

/* The same, but the fault takes in the byte at `address`, of `extent`. False if none was written.
 */
bool rr_inject_at(rr_account_t *account, rr_shape_t shape, const rr_target_t *target,
                  const rr_survey_t *survey, const rr_extent_t *extent, uintptr_t address);

#endif
