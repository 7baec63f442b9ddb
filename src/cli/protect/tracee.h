/* Makes a userfaultfd for another process, which only that process can do. One of its threads is
 * stopped by ptrace(2), makes two system calls, and goes on as it was. None of its memory changes.
 *
 * If the caller dies in between, the thread goes on with wrong registers. So the caller must be a
 * separate process that receives no signal. */
#ifndef RR_CLI_PROTECT_TRACEE_H
#define RR_CLI_PROTECT_TRACEE_H

#include "cli/protect/registers.h"
#include "protect/protocol.h"

/* Starts to trace a thread, without stopping it: 0 or an error. */
int rr_tracee_seize(pid_t thread);

/* Waits until it has executed a program, and leaves it stopped. False if it has ended instead. */
bool rr_tracee_await_exec(pid_t thread);

/* Stops the thread. If it `is_stopped` already, it runs none of its own code before the new stop.
 * False if it has ended. */
bool rr_tracee_stop(pid_t thread, bool is_stopped);

/* For a stopped thread, given the process's other descriptors. Returns a userfaultfd that is ready
 * for use, or a negative errno value: ENOEXEC for a program of another word size. */
int rr_tracee_userfaultfd(pid_t pid, pid_t thread, const int fds[RR_FD_COUNT],
                          const rr_blocked_call_t *call);

void rr_tracee_release(pid_t thread);

#endif
