/* The programs and libraries that sampled stacks pass through.
 *
 * A library may be closed, and another loaded at its addresses. So each file gets a permanent
 * address range in the profile: its real one, unless that overlaps an earlier file's, and else a
 * substitute. A file that is loaded again keeps its range.
 *
 *   real:      | a.so |   then   | b.so |
 *   profile:   | a.so |  ...  | b.so | unknown | */
#ifndef RR_MALLOC_MODES_PROFILE_MODULES_H
#define RR_MALLOC_MODES_PROFILE_MODULES_H

#include "malloc/base/locks.h"
#include "malloc/modes/profile/call-stack.h"
#include "os/text.h"

#include <limits.h>

/* Call it once. False if there is no memory. */
bool rr_modules_start(void);

/* Turns the real addresses of the calling thread's stack into the profile's. No lock may be held.
 * The only system calls are for memory, and a getcwd for each library with a relative name. */
void rr_modules_translate(rr_call_stack_t *stack);

/* Adds a line for each file, in the form of /proc/self/maps, the program's first. Takes no lock. */
void rr_modules_put(rr_text_t *text, char scratch[PATH_MAX]);

void rr_modules_locks(rr_lock_fn *action);

#endif
