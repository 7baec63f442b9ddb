/* Keeps the use of memory, or of a function, from being a page fault. */
#ifndef RR_OS_RESIDENT_H
#define RR_OS_RESIDENT_H

#include <stdbool.h>
#include <stddef.h>

/* Writes to each page, changing no byte. Pinning alone leaves a fault for the first write to a
 * shared mapping, and under a hypervisor that maps pages lazily. */
void rr_os_fault_in(void *start, size_t size);

/* Faults in the code and data of the file that rrmm is linked into, and libc's memcpy and memset.
 * It does not pin them, which would count against the caller's limit on locked memory. */
void rr_os_fault_in_library(void);

/* Puts fresh private pages in place of whatever is mapped there, at one stroke. Async-signal-safe,
 * and leaves errno alone. */
bool rr_os_replace_pages(void *start, size_t size);

#endif
