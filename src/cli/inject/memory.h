/* The target's memory, seen from outside. A call fails where the memory has gone; one that the
 * system forbids ends the command. */
#ifndef RR_INJECT_MEMORY_H
#define RR_INJECT_MEMORY_H

#include "cli/inject/target.h"

/* Copies as many of the bytes as are there, and tells how many. */
size_t rr_target_read(const rr_target_t *target, uintptr_t address, void *to, size_t size);

bool rr_target_write(const rr_target_t *target, uintptr_t address, void *from, size_t size);

/* Whether the page is a file's or is shared with other processes. */
bool rr_target_is_shared(const rr_target_t *target, uintptr_t address);

/* Visits each run of private, writable pages that the target has touched, in address order. */
typedef void rr_pages_fn(void *context, uintptr_t start, size_t size);
void rr_target_each_run(const rr_target_t *target, rr_pages_fn *visit, void *context);

#endif
