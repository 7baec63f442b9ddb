/* The descriptors through which the monitor reaches a process. No call allocates or changes errno.
 * A call that returns a string returns NULL on success, or else the cause with a remedy. */
#ifndef RR_PROTECT_FDS_H
#define RR_PROTECT_FDS_H

#include "protect/protocol.h"
#include "protect/settings.h"

/* Opens the caller's descriptors. Any that it may not open stay negative, for the monitor to open.
 */
const char *rr_fds_open(const rr_protect_settings_t *settings, int fds[RR_FD_COUNT]);

/* Opens the descriptors that are still negative, in the /proc directory fds[RR_FD_DIRECTORY]. */
void rr_fds_open_files(int fds[RR_FD_COUNT]);

/* Checks that all the files are open, and belong to procfs. */
const char *rr_fds_check(const int fds[RR_FD_COUNT]);

void rr_fds_close(const int fds[RR_FD_COUNT]);

/* Why writes cannot be tracked, given the error of rr_uffd_open or 0, and the process's pagemap. */
const char *rr_fds_tracking_obstacle(int error, int pagemap, bool is_filtered);

#endif
