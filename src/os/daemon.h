/* Starts a background process that the caller's program does not notice. */
#ifndef RR_OS_DAEMON_H
#define RR_OS_DAEMON_H

#include "os/compiler.h"

enum {
    RR_DAEMON_FD = 3 /* where it finds the one descriptor that it keeps */
};

typedef struct {
    const char *name;
    const char *program; /* is executed if possible, so that the process has a file of its own */
    void (*run)(void);   /* is called otherwise, in a copy of the caller, and must not return */
    int fd;
} rr_daemon_t;

/* 0 or an error. The caller gets no SIGCHLD and no child that wait(2) sees. The process has its own
 * session, none of the caller's descriptors or signal handlers, no real-time priority, and may run
 * on any processor. It neither allocates nor changes errno, and runs no fork handlers. */
int rr_daemon_start(const rr_daemon_t *daemon);

/* For the process itself: takes `name`, raises the limit on open files, dumps no core, uses no
 * huge pages, ignores SIGPIPE, and asks to be the first that is killed when memory runs out. */
void rr_daemon_init(const char *name);

/* Keeps processes of the same user from reading this one's memory. */
void rr_daemon_set_undumpable(void);

/* While this is on, no call sleeps for long: a timer's signal interrupts it. */
void rr_daemon_interrupt_sleep(bool on);

/* Ends the process, without running anything of the program's. */
_Noreturn void rr_daemon_exit(void);

#endif
