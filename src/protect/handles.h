/* The descriptors through which the monitor reaches a process. No call allocates or changes errno.
 * Each that gives a string gives NULL, or the cause of its failure with a remedy. */
#ifndef RR_PROTECT_HANDLES_H
#define RR_PROTECT_HANDLES_H

#include "protect/protocol.h"
#include "protect/settings.h"

/* Opens the caller's own. Those that it may not open are negative, and left to the monitor. */
const char *rr_handles_open(const rr_protect_settings_t *settings, int fds[RR_FD_COUNT]);

/* Opens those that are still negative, in the folder that the first names. */
void rr_handles_open_files(int fds[RR_FD_COUNT]);

/* Whether all the files are there, and are the kernel's. */
const char *rr_handles_check(const int fds[RR_FD_COUNT]);

void rr_handles_close(const int fds[RR_FD_COUNT]);

/* Why writes cannot be tracked, given the error of rr_uffd_open or 0, and the process's pagemap. */
const char *rr_handles_tracking_obstacle(int error, int pagemap, bool is_filtered);

#endif
