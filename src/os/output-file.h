/* Files that the allocator writes, and the signal that asks for one. No call here allocates or
 * changes errno, and a signal handler may call all but the last two. */
#ifndef RR_OS_OUTPUT_FILE_H
#define RR_OS_OUTPUT_FILE_H

#include "os/text.h"

#include <limits.h>

/* All that writing a file needs. It is too large for a signal's stack. */
typedef struct {
    char path[PATH_MAX], draft[PATH_MAX];
    char scratch[PATH_MAX]; /* for `fill` */
    void (*fill)(rr_text_t *text, char scratch[PATH_MAX]);
    _Alignas(RR_CACHE_LINE) char helper_stack[32 * RR_KIB];
} rr_output_t;

/* Has `fill` write the file `draft`, which must be new, and renames that to `path`: a reader finds
 * it whole, and a failure leaves what was there. A link, pipe or device at `path` is written to
 * directly. The process needs no free descriptor. Gives 0 or an error number, and raises no signal.
 */
int rr_os_replace_file(rr_output_t *output);

bool rr_os_file_exists(const char *path);

/* The current directory's length, with its name in `to`; 0 if it has none that fits. */
size_t rr_os_current_directory(char *to, size_t capacity);

/* Interrupted calls go on where the kernel allows that. Gives 0 or an error number. */
int rr_os_handle_signal(int number, void (*handler)(int));

#endif
