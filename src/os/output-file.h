/* Files that the allocator writes, and the signal that asks for one. No call here allocates or
 * changes errno, and a signal handler may call all but the last two. */
#ifndef RR_OS_OUTPUT_FILE_H
#define RR_OS_OUTPUT_FILE_H

#include "os/text.h"

/* Has `fill` write the file `draft`, which must be new, and renames that to `path`: a reader finds
 * it whole, and a failure leaves what was there. A link, pipe or device at `path` is written to
 * directly. Gives 0 or an error number, and raises no signal. */
int rr_os_replace_file(const char *path, const char *draft, void (*fill)(rr_text_t *text));

bool rr_os_file_exists(const char *path);

/* Adds the kernel's list of the process's mappings; false if there is none to read. */
bool rr_os_copy_mappings(rr_text_t *text);

/* The current directory's length, with its name in `to`; 0 if it has none that fits. */
size_t rr_os_current_directory(char *to, size_t capacity);

/* Interrupted calls go on where the kernel allows that. Gives 0 or an error number. */
int rr_os_handle_signal(int number, void (*handler)(int));

#endif
