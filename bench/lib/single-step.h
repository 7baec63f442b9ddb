/* Calls a function before each instruction of the calling thread, by the trap flag of x86-64.  The
 * function runs as a signal handler, on a stack of its own, and is not stepped itself. */
#ifndef RRMM_SINGLE_STEP_H
#define RRMM_SINGLE_STEP_H

#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <ucontext.h>

#if defined(__x86_64__) && defined(__LP64__)
#define CAN_SINGLE_STEP 1
#else
#define CAN_SINGLE_STEP 0
#endif

typedef void single_step_fn(ucontext_t *context);

static single_step_fn *volatile single_step_hook;

static inline void single_step_handler(int number, siginfo_t *info, void *argument)
{
    ucontext_t *const context = argument;

    (void)info;
    if (number == SIGTRAP && single_step_hook != NULL)
        single_step_hook(context);
#if CAN_SINGLE_STEP
    const greg_t trap_flag = 0x100;

    context->uc_mcontext.gregs[REG_EFL] &= ~trap_flag;
    context->uc_mcontext.gregs[REG_EFL] |= single_step_hook != NULL ? trap_flag : 0;
#endif
}

static inline void single_step_begin(single_step_fn *hook)
{
    static char stack[256 * 1024];
    const struct sigaction action = {.sa_sigaction = single_step_handler,
                                     .sa_flags = SA_SIGINFO | SA_ONSTACK};

    single_step_hook = hook;
    if (sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) != 0 ||
        sigaction(SIGTRAP, &action, NULL) != 0 || sigaction(SIGUSR1, &action, NULL) != 0 ||
        raise(SIGUSR1) != 0)
        abort();
}

/* The hook may call this too. */
static inline void single_step_end(void)
{
    single_step_hook = NULL;
}

#endif
