/* For a constructor that runs before a sanitizer's runtime is initialised. These call nothing that
 * a sanitizer intercepts. */
#ifndef RR_OS_EARLY_H
#define RR_OS_EARLY_H

#include <stdbool.h>
#include <stddef.h>

/* Whether a function of glibc that only sanitizers replace has been replaced. */
bool rr_os_libc_is_intercepted(void);

/* Writes to standard error. */
void rr_os_raw_message(const char *text, size_t length);

/* Executes the program again. Returns if that fails, or if the loader was run as a command. */
void rr_os_reexec(char *const *arguments, char *const *environment);

#endif
