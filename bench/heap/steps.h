/* Counts the instructions of a call, by single-stepping a child process through it. */
#ifndef BENCH_HEAP_STEPS_H
#define BENCH_HEAP_STEPS_H

#include "bench.h"

#include <signal.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MOST_STEPS = 100000, /* stepping can keep a load-linked loop from ever ending */
    NOT_TRACEABLE = 77
};

/* The tracer writes each count here. Fork gives it the same address in both processes. */
static volatile long steps_taken;

/* Bracket the call with these. The count includes a fixed cost of their own. */
static inline void steps_begin(void)
{
    kill(getpid(), SIGUSR1);
}

static inline long steps_end(void)
{
    kill(getpid(), SIGUSR2);
    return steps_taken;
}

/* Runs `job` in a traced child, and gives its exit status: NOT_TRACEABLE where there is no
 * single-stepping. */
static inline int run_stepped(int (*job)(void))
{
    long steps = -1; /* not counting */
    int status = 0;

    fflush(NULL);
    const pid_t child = fork();
    bench_require(child >= 0, "fork");
    if (child == 0)
        exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0 ? job() : NOT_TRACEABLE);
    while (waitpid(child, &status, 0) == child && WIFSTOPPED(status)) {
        long deliver = 0;
        if (WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGUSR1) {
            steps++;
        } else if (WSTOPSIG(status) == SIGUSR2) {
            ptrace(PTRACE_POKEDATA, child, &steps_taken, (void *)steps);
            steps = -1;
        } else {
            deliver = WSTOPSIG(status);
        }
        if (steps > MOST_STEPS || ptrace(steps < 0 ? PTRACE_CONT : PTRACE_SINGLESTEP, child, NULL,
                                         (void *)deliver) != 0) {
            kill(child, SIGKILL);
            waitpid(child, &status, 0);
            return steps > MOST_STEPS ? EXIT_FAILURE : NOT_TRACEABLE;
        }
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

#endif
