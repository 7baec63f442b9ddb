/* Prefaults memory and code, so that using them causes no page fault. */
#ifndef RR_OS_RESIDENT_H
#define RR_OS_RESIDENT_H

#include <stdbool.h>
#include <stddef.h>

/* Writes to each page, changing no byte. mlock alone leaves a fault for the first write to a shared
 * mapping, and under a hypervisor that maps pages lazily. */
void rr_os_fault_in(void *start, size_t size);

/* Faults in the code and data of the file that rrmm is linked into, and libc's memcpy and memset.
 * It does not lock them, which would count against the caller's limit on locked memory. */
void rr_os_fault_in_library(void);

/* Atomically replaces whatever is mapped there with new private pages. Async-signal-safe, and
 * preserves errno. */
bool rr_os_replace_pages(void *start, size_t size);

#endif
