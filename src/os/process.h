/* What the library asks of its process: settings, time and output. No call here allocates or
 * changes errno. */
#ifndef RR_OS_PROCESS_H
#define RR_OS_PROCESS_H

#include "os/compiler.h"

/* An environment variable; NULL if it is unset or the program is set-uid, set-gid or has file
 * capabilities. */
const char *rr_os_setting(const char *name);

/* A monotonic clock that is cheap to read and moves in steps of a few milliseconds. */
uint64_t rr_os_milliseconds(void);

/* Writes every byte: 0 or the error of write(2). */
int rr_os_write(int fd, const char *bytes, size_t size);

#endif
