/* What the library asks of its process: settings, time and output. No call here allocates or
 * changes errno. */
#ifndef RR_OS_PROCESS_H
#define RR_OS_PROCESS_H

#include "os/compiler.h"

#include <sys/types.h>

/* A variable of `environment`, or of the current one if that is NULL; NULL if it is unset or the
 * program is set-uid, set-gid or has file capabilities. */
const char *rr_os_setting(char *const *environment, const char *name);

/* A monotonic clock that is cheap to read and moves in steps of a few milliseconds. */
uint64_t rr_os_milliseconds(void);

/* Writes every byte: 0 or the error of write(2). */
int rr_os_write(int fd, const char *bytes, size_t size);

/* A private copy of standard error, for programs that close theirs before they end. */
typedef struct {
    int fd;
    dev_t device;
    ino_t inode;
} rr_os_stderr_t;

rr_os_stderr_t rr_os_keep_stderr(void);

/* The copy's descriptor, or standard error's if the program has closed or replaced the copy. */
int rr_os_kept_stderr(const rr_os_stderr_t *kept);

/* glibc's fork takes the lock of its list of streams after all fork handlers have run, and whoever
 * holds that may be waiting for a thread that is inside malloc. So the handlers take it first. */
void rr_os_streams_before_fork(void);
void rr_os_streams_after_fork(bool child);

typedef struct {
    pid_t process;
    clockid_t clock; /* the thread's CPU clock, which exists as long as the thread does */
} rr_os_thread_id_t;

rr_os_thread_id_t rr_os_thread_id(void);

/* True only if the thread is sure to be gone. */
bool rr_os_thread_has_ended(rr_os_thread_id_t thread);

#endif
