/* Starts a background process that the caller's program does not notice. */
#ifndef RR_OS_DAEMON_H
#define RR_OS_DAEMON_H

#include "os/compiler.h"

enum {
    RR_DAEMON_FD = 3 /* the one descriptor that the daemon inherits */
};

typedef struct {
    const char *name;
    const char *program; /* executed if possible, so that the daemon has its own image */
    void (*run)(void);   /* otherwise called in a fork of the caller; must not return */
    int fd;
} rr_daemon_t;

/* 0 or an error. The caller gets no SIGCHLD and no child that wait(2) sees. The process has its own
 * session, none of the caller's descriptors or signal handlers, no real-time priority, and may run
 * on any processor. It neither allocates nor changes errno, and runs no fork handlers. */
int rr_daemon_start(const rr_daemon_t *daemon);

/* Called by the daemon: sets its name, raises its limit on open files, disables core dumps and huge
 * pages, ignores SIGPIPE, and makes it the OOM killer's first choice. */
void rr_daemon_init(const char *name);

/* Keeps processes of the same user from reading this one's memory. */
void rr_daemon_set_undumpable(void);

/* While this is on, a timer signal interrupts any blocking call after 0.5 ms. */
void rr_daemon_interrupt_sleep(bool on);

/* Ends the process without running the program's exit handlers. */
_Noreturn void rr_daemon_exit(void);

#endif
