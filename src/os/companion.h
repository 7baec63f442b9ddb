/* A companion is a thread that the C library does not know of. So the program stays
 * single-threaded to the library, ends when its own last thread ends, and has no call such as
 * setuid repeated in a thread that it never made. The companion takes no signal, and has a table of
 * descriptors to itself, which starts empty: the program can neither see nor close what it opens.
 *
 * It has no thread-local storage but errno. It may use string functions, system calls and
 * os/lock.h, but nothing of the C library's that locks or allocates. */
#ifndef RR_OS_COMPANION_H
#define RR_OS_COMPANION_H

#include "os/compiler.h"

#include <stdatomic.h>

typedef struct {
    const char *name;
    int (*prepare)(void); /* its first act: 0, or an error that ends it */
    void (*run)(void);    /* never returns */
    /* The rest is private, and starts as zeros. */
    char *memory;
    size_t reach;
    const uint32_t *starter;
    uint32_t starter_id, id;
    _Atomic uint32_t started;
    int error;
} rr_companion_t;

/* Starts the thread, and waits for `prepare`: 0 or an error. The child of a fork may start the same
 * one again. It neither allocates nor changes errno. */
int rr_companion_start(rr_companion_t *companion);

/* For any thread. */
uint64_t rr_os_nanoseconds(void); /* monotonic */
void rr_os_nap(uint64_t nanoseconds);
long rr_os_process_id(void);

/* The rest is for the companion. */

uint64_t rr_companion_cpu_ns(void);
void rr_companion_close(int fd);

enum {
    RR_COMPANION_LINE = 256
};

/* Writes a line to the program's standard error, waiting for a fifth of a second at most. A thread
 * that waits for the companion may hold that file's lock in the kernel; so the writer is a process
 * of its own, which can wait for longer, and outlives an abort. */
void rr_companion_report(const char *line, size_t size);

/* Ends the process by SIGABRT, without running the program's handler. */
_Noreturn void rr_companion_abort(void);

#endif
