/* Distinguishes a debugger's breakpoints in sealed code from damage. */
#ifndef RR_SEAL_BREAKPOINTS_H
#define RR_SEAL_BREAKPOINTS_H

#include "ecc/group.h"

/* Whether a repair would do nothing but set breakpoints. `was_traced` says whether the process was
 * being traced when it was sealed. */
bool rr_sets_only_breakpoints(const uint8_t *found, const uint8_t *right, size_t size,
                              bool was_traced);

enum rr_breakpoints {
    RR_BREAKPOINTS_NONE = 0,
    RR_BREAKPOINTS_SET = 1 << 0,
    RR_BREAKPOINTS_REMOVED = 1 << 1 /* some that were there when it was sealed */
};

/* Whether breakpoints explain a stripe that is beyond repair. */
enum rr_breakpoints rr_breakpoints_in(const struct rr_group *group, unsigned stripe,
                                      bool was_traced);

#endif
