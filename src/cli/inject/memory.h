/* The target's memory, seen from outside. A call fails if the memory has gone. If the system denies
 * access, the command exits. */
#ifndef RR_INJECT_MEMORY_H
#define RR_INJECT_MEMORY_H

#include "cli/inject/target.h"

/* Copies as many of the bytes as are mapped, and returns how many. */
size_t rr_target_read(const rr_target_t *target, uintptr_t address, void *to, size_t size);

/* Changes memory as a fault in RAM does: a page that userfaultfd had write-protected is
 * write-protected again. The target must be stopped, or that could hide one of its own writes.
 * Read-only pages are changed too, and a page of a file becomes a private copy. */
bool rr_target_write(const rr_target_t *target, uintptr_t address, const void *from, size_t size);

/* Whether the page belongs to a file or is shared with other processes. */
bool rr_target_is_shared(const rr_target_t *target, uintptr_t address);

/* Whether the target is the rrmm command, other than the monitor of --protect. */
bool rr_target_is_command(const rr_target_t *target);

/* The stack pointer of a stopped thread, or 0. */
uintptr_t rr_target_stack_pointer(pid_t thread);

typedef struct {
    uintptr_t start, end;
    bool writable, executable;
    bool of_file, starts_file;
} rr_target_mapping_t;

/* Visits each private mapping that can be read, except the kernel's own, in address order. */
typedef void rr_mapping_fn(void *context, const rr_target_mapping_t *mapping);
void rr_target_each_mapping(const rr_target_t *target, rr_mapping_fn *visit, void *context);

typedef enum {
    RR_PAGES_TOUCHED, /* the target's own, even if they are swapped out */
    RR_PAGES_RESIDENT /* in RAM, even if they are a file's */
} rr_pages_t;

/* Visits each run of such pages in a mapping, in address order. A run is either all write-protected
 * or not at all. */
typedef void rr_pages_fn(void *context, uintptr_t start, size_t size, bool write_protected);
void rr_target_each_run(const rr_target_t *target, const rr_target_mapping_t *mapping,
                        rr_pages_t which, rr_pages_fn *visit, void *context);

#endif
