/* Decides where a message about a protected process may be written. */
#ifndef RR_PROTECT_STDERR_H
#define RR_PROTECT_STDERR_H

#include <stdint.h>

/* A descriptor for the standard error of the process whose /proc directory is `directory`, or -1.
 * It must be a pipe, a terminal, or the file with the given inode: a program may have closed
 * descriptor 2 and reused the number for its data. It neither allocates nor changes errno. */
int rr_open_stderr_of(int directory, uint32_t pid, uint64_t inode);

#endif
