/* Environment variables, the process id, random bytes and output. No call here allocates, changes
 * errno or is a cancellation point. */
#ifndef RR_OS_PROCESS_H
#define RR_OS_PROCESS_H

#include "os/compiler.h"

#include <limits.h>
#include <stdatomic.h>

/* Makes `function` a constructor that gets argc, argv and the environment. The constructor
 * attribute does not ensure that: gcc's link-time optimiser calls such functions from one of its
 * own, with no arguments. `priority` has five digits. */
#define RR_CONSTRUCTOR(function, priority)                                                         \
    static void (*function##_entry)(int, char **, char **)                                         \
        __attribute__((section(".init_array." #priority), used)) = function

/* The environment for a constructor, given its third argument. librrmm-malloc is initialised before
 * glibc has set environ, and other libcs pass no arguments. */
#ifdef __GLIBC__
#define RR_CONSTRUCTOR_ENVIRONMENT(argument) (argument)
#else
#define RR_CONSTRUCTOR_ENVIRONMENT(argument) ((void)(argument), NULL)
#endif

/* A variable of `environment`, or of the current one if that is NULL; NULL if it is unset or the
 * program is set-uid, set-gid or has file capabilities. */
const char *rr_os_secure_getenv(char *const *environment, const char *name);

/* False while the libc of a static program is still initialising itself, which allocates. */
bool rr_os_libc_is_ready(void);

/* From the kernel, and so right after any kind of fork. */
uint32_t rr_os_process_id(void);

/* Fills at most 256 bytes from the kernel's generator, without waiting: 0 or an error. */
int rr_os_random(void *bytes, size_t size);

/* Writes every byte: 0 or the error of write(2). */
int rr_os_write(int fd, const char *bytes, size_t size);

#endif
