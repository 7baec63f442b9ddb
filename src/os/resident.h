/* Keeps the first use of a function from being a page fault. */
#ifndef RR_OS_RESIDENT_H
#define RR_OS_RESIDENT_H

/* Faults in the code and data of the file that rrmm is linked into, and libc's memcpy and memset.
 * It does not pin them, which would count against the caller's limit on locked memory. */
void rr_os_fault_in_library(void);

#endif
