/* The target of rrmm inject: a process whose threads are stopped and resumed by ptrace(2).
 * Unlike SIGSTOP, that shows no signal to the program, and nobody else can end the stop. */
#ifndef RR_INJECT_TARGET_H
#define RR_INJECT_TARGET_H

#include "os/compiler.h"

#include <sys/types.h>

typedef struct {
    pid_t id;
    bool held;
    bool suspended; /* by job control */
    int signal;     /* to deliver when it goes on */
} rr_thread_t;

typedef struct {
    pid_t pid;
    rr_thread_t *threads; /* all that may still run the program's code, oldest first */
    size_t thread_count, thread_room;
    unsigned execs; /* 0 until the child has become the program */
    bool attached;  /* it ran before, and is no child */
    bool holding, ended;
    int status; /* of waitpid, once it has ended */
} rr_target_t;

/* Starts the program. From now on it is sent the signals that would end this process, and is killed
 * if this process dies. */
void rr_target_start(rr_target_t *target, char **program);

/* Joins a process that is running. It goes on if this one ends. */
void rr_target_attach(rr_target_t *target, pid_t pid);

/* Lets it run until `deadline` on CLOCK_MONOTONIC. False if it has ended. */
bool rr_target_run_until(rr_target_t *target, uint64_t deadline);

/* Returns once no thread runs. False if the program is ending or will not stop; and, without
 * `even_suspended`, if job control has stopped it, so that it could not repair anything. Either
 * way, rr_target_release follows. */
bool rr_target_hold(rr_target_t *target, bool even_suspended);
void rr_target_release(rr_target_t *target);

#endif
