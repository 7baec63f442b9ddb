/* The target of rrmm inject: a process whose threads are stopped and resumed by ptrace(2). Unlike
 * SIGSTOP, that is invisible to the program, and nobody else can end the stop. */
#ifndef RR_INJECT_TARGET_H
#define RR_INJECT_TARGET_H

#include "os/compiler.h"

#include <sys/types.h>

typedef struct {
    pid_t id;
    bool stopped;
    bool suspended; /* by job control */
    int signal;     /* to deliver when it resumes */
} rr_thread_t;

typedef struct {
    pid_t pid;
    rr_thread_t *threads; /* all that may still run the program's code, oldest first */
    size_t thread_count, thread_capacity;
    unsigned execs; /* 0 until the child has become the program */
    bool attached;  /* it was already running, and is not a child */
    bool stopping, ended;
    int status; /* of waitpid, once it has ended */
} rr_target_t;

/* Starts the program. From now on it is sent the signals that would end this process, and is killed
 * if this process dies. */
void rr_target_start(rr_target_t *target, char **program);

/* Attaches to a running process, which survives if this one ends. */
void rr_target_attach(rr_target_t *target, pid_t pid);

/* Lets it run until `deadline` on CLOCK_MONOTONIC. False if it has ended. */
bool rr_target_run_until(rr_target_t *target, uint64_t deadline);

/* Returns once every thread is stopped. False if the program is exiting or will not stop; and,
 * unless `even_suspended`, if job control has stopped it, since it could then repair nothing. Call
 * rr_target_resume afterwards in either case. */
bool rr_target_stop(rr_target_t *target, bool even_suspended);
void rr_target_resume(rr_target_t *target);

#endif
