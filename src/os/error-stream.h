/* The standard error that a process started with. No descriptor is kept while the program runs,
 * since it may want any number for itself. No call changes errno. */
#ifndef RR_OS_ERROR_STREAM_H
#define RR_OS_ERROR_STREAM_H

#include "os/compiler.h"

/* Records which file descriptor 2 refers to now. */
void rr_os_record_stderr(void);

/* Whether `fd` refers to the recorded file. */
bool rr_os_is_stderr(int fd);

/* Its inode, or 0 if it was closed or not open for writing. */
uint64_t rr_os_stderr_inode(void);

/* Keeps that file reachable after exit handlers close it, and records its path. This allocates. */
void rr_os_keep_stderr_at_exit(void);

/* Call this at exit. It calls `report` with a descriptor for that file, unless the program has
 * closed it and it cannot be reopened. A closed pipe raises no SIGPIPE. */
void rr_os_report_to_stderr(void (*report)(int fd));

/* Writes one line to that file: "rrmm: " and then the parts, up to a NULL. It may be called at any
 * time, so it never reopens the file. */
void rr_os_warn(const char *const parts[]);

/* The descriptor for the message before an abort, or -1. It is the recorded file, or a file that
 * the program has clearly redirected standard error to: a pipe, an empty file, or a duplicate of
 * another descriptor. If no file was recorded it is 2, as in libc. */
int rr_os_stderr_for_abort(void);

#endif
