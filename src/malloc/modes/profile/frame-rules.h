/* Reads the unwind tables of ELF objects, as far as a list of return addresses needs them.
 *
 *   .eh_frame_hdr: a sorted index -> FDE: one function's instructions -> CIE: shared instructions
 *
 * Running the instructions up to an address gives a rule: where the frame begins (the CFA, which is
 * the caller's stack pointer), and where the return address and the frame pointer are saved. */
#ifndef RR_MALLOC_MODES_PROFILE_FRAME_RULES_H
#define RR_MALLOC_MODES_PROFILE_FRAME_RULES_H

#include "os/compiler.h"

/* What an offset is added to. */
typedef enum {
    RR_BASE_UNKNOWN, /* undefined, or described in an unsupported way */
    RR_BASE_UNSAVED, /* the register still has the caller's value */
    RR_BASE_CFA,
    RR_BASE_SP,
    RR_BASE_FP
} rr_base_t;

enum {
    RR_RULE_INDIRECT = 1 << 0, /* the sum is not the CFA, but its address */
    RR_RULE_SIGNAL = 1 << 1    /* the caller was interrupted, perhaps on another stack */
};

enum {
    RR_COLUMN_CFA,
    RR_COLUMN_RETURN,
    RR_COLUMN_FP,
    RR_COLUMNS
};

typedef struct {
    int32_t offsets[RR_COLUMNS];
    uint8_t bases[RR_COLUMNS];
    uint8_t flags;
} rr_frame_rule_t;

/* `table` is an object's .eh_frame_hdr. */

/* The number of entries in its index; 0 if it has none that can be searched. */
uint32_t rr_frame_entries(const uint8_t *table);

/* The last entry that starts at or before `pc`, or else the first. There must be one. */
uint32_t rr_frame_search(const uint8_t *table, uintptr_t pc);

/* The bytes of an entry's FDE. */
const uint8_t *rr_frame_fde(const uint8_t *table, uint32_t entry, size_t *size);

/* The rule at `pc`. Its CFA is unknown if the entry does not cover `pc`. */
rr_frame_rule_t rr_frame_rule(const uint8_t *table, uint32_t entry, uintptr_t pc);

#endif
