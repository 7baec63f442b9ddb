/* Gets the descriptors of a process that does not have the library. The work is done by a process
 * in a session of its own, so that no signal to the caller can interrupt it. */
#ifndef RR_CLI_PROTECT_ATTACH_H
#define RR_CLI_PROTECT_ATTACH_H

#include "protect/protocol.h"
#include "protect/settings.h"

/* For a running process. Returns NULL, or the reason for refusing it; it is then unchanged. */
const char *rr_attach_running(uint32_t pid, int fds[RR_FD_COUNT]);

/* Arranges that the program that the caller executes next is registered with the tree's monitor
 * before its first instruction. Returns NULL, or why that cannot be done. */
const char *rr_attach_after_exec(const rr_protect_settings_t *settings);

#endif
