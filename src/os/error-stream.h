/* The standard error that a process started with. No descriptor is kept while the program runs,
 * since it may have plans for any number. No call changes errno. */
#ifndef RR_OS_ERROR_STREAM_H
#define RR_OS_ERROR_STREAM_H

#include "os/compiler.h"

/* Notes what descriptor 2 is now. */
void rr_os_record_stderr(void);

/* Whether `fd` is the noted file. */
bool rr_os_is_stderr(int fd);

/* Its inode, or 0 if it was closed or not open for writing. */
uint64_t rr_os_stderr_inode(void);

/* Has that file outlast exit handlers that close it, and notes its name. This allocates. */
void rr_os_keep_stderr_at_exit(void);

/* For the end of the process. Calls `report` with a descriptor for that file, unless the program
 * has left none and it cannot be opened again. A reader that has gone raises no SIGPIPE. */
void rr_os_report_to_stderr(void (*report)(int fd));

/* The same at any time, and so opening nothing, for one line: "rrmm: ", and the parts up to a NULL.
 */
void rr_os_warn(const char *const parts[]);

/* Where to say why the process is about to abort, or -1. Beside the noted file, that may be what a
 * program has plainly put in its place: a pipe, an empty file, or a copy of another descriptor.
 * With no file noted it is 2, as for libc. */
int rr_os_stderr_for_abort(void);

#endif
