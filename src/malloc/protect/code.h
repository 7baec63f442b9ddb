/* The keeper's care of the program's code and constants. */
#ifndef RR_MALLOC_PROTECT_CODE_H
#define RR_MALLOC_PROTECT_CODE_H

#include "os/compiler.h"

/* Seals what is new, or checks and repairs, for a bounded time; false at the end of a pass. */
bool rr_code_step(void);

#endif
