/* The calling thread's stack, as a list of return addresses. */
#ifndef RR_MALLOC_MODES_PROFILE_CALL_STACK_H
#define RR_MALLOC_MODES_PROFILE_CALL_STACK_H

#include "os/compiler.h"

enum {
    RR_STACK_FRAMES = 64
};

typedef struct {
    size_t depth;                      /* at least 1 */
    uintptr_t frames[RR_STACK_FRAMES]; /* the innermost first */
} rr_call_stack_t;

/* Starts at the caller of the allocator, and ends early at code that has no unwind table. It takes
 * none of the allocator's locks, and the caller must hold none. */
void rr_call_stack_capture(rr_call_stack_t *stack);

#endif
