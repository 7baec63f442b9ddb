/* Files that the allocator writes, and the signal that asks for one. No call here allocates or
 * changes errno, and a signal handler may call all but the last two. */
#ifndef RR_OS_OUTPUT_FILE_H
#define RR_OS_OUTPUT_FILE_H

#include "os/text.h"

#include <limits.h>

/* All that writing a file needs. It is too large for a signal handler's stack. */
typedef struct {
    char path[PATH_MAX], temporary[PATH_MAX];
    char scratch[PATH_MAX]; /* for `fill` */
    void (*fill)(rr_text_t *text, char scratch[PATH_MAX]);
    _Alignas(RR_CACHE_LINE) char helper_stack[32 * RR_KIB];
} rr_output_t;

/* Calls `fill` to write the file `temporary`, which must not exist, and renames it to `path`: a
 * reader sees a complete file, and a failure leaves the old one. A symbolic link, pipe or device at
 * `path` is written to directly. It works even if the process has no free descriptor. Returns 0 or
 * an error number, and raises no signal. */
int rr_os_replace_file(rr_output_t *output);

bool rr_os_file_exists(const char *path);

/* Copies the current directory's path to `to` and returns its length; 0 if it is unknown or too
 * long. */
size_t rr_os_current_directory(char *to, size_t capacity);

/* Installs a handler with SA_RESTART. Returns 0 or an error number. */
int rr_os_handle_signal(int number, void (*handler)(int));

#endif
