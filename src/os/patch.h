/* Reads this process's memory where it may have been unmapped, and writes it where it may be
 * read-only. Every system call here is in systemd's @system-service. No call allocates, changes
 * errno or is a cancellation point. */
#ifndef RR_OS_PATCH_H
#define RR_OS_PATCH_H

#include "os/compiler.h"

/* Returns 0; EFAULT if some byte is not mapped; or another error if the system offers no way to
 * read it. */
int rr_os_peek(void *to, uintptr_t from, size_t size);

/* Writes at most a page's worth, if the memory is writable, and says whether it was. */
bool rr_os_poke(uintptr_t to, const void *from, size_t size);

/* The same within one page, which it makes writable for a moment if it is private. */
bool rr_os_write_unprotected(uintptr_t to, const void *from, size_t size);

/* Writes at most a page's worth, if the system allows. Read-only memory stays read-only, and is
 * written only where it is private, so that no file changes. */
void rr_os_patch(uintptr_t to, const void *from, size_t size);

#endif
