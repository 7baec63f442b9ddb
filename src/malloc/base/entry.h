/* The allocator's entry points lie in an ELF section of their own. The profiler skips frames in it,
 * so each stack begins at the program's call, however the library was linked and optimised. */
#ifndef RR_MALLOC_BASE_ENTRY_H
#define RR_MALLOC_BASE_ENTRY_H

#include "os/compiler.h"

/* For each function that may be on the stack between the program and an engine's allocate. */
#define RR_ENTRY __attribute__((section("rr_entry")))

/* The linker defines these. */
extern RR_HIDDEN const char __start_rr_entry[], __stop_rr_entry[];

RR_INLINE bool rr_is_entry_code(uintptr_t address)
{
    return address >= (uintptr_t)__start_rr_entry && address < (uintptr_t)__stop_rr_entry;
}

#endif
