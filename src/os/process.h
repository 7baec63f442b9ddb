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

#endif
