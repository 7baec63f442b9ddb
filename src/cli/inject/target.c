/* Starts the target, follows its threads, and stops and resumes them. */
#include "cli/inject/target.h"

#include "cli/cli.h"
#include "os/wait.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

/* A new thread starts in a ptrace stop, so it cannot run before we know of it. The exit event is
 * needed for a main thread that exits early, which waitpid does not report until the other threads
 * have exited. */
#define TRACE_OPTIONS (PTRACE_O_TRACECLONE | PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT)

/* A thread may be waiting in the kernel for one that has stopped, as for a page that userfaultfd
 * supplies. */
#define STOP_TIMEOUT_NS (RR_SECOND / 10)

enum {
    EVENT_SHIFT = 16 /* of a ptrace event in a wait status */
};

static const int forwarded_signals[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};

/* 0 once the child is reaped, since its number may then be reused. */
static volatile sig_atomic_t forward_to;

static void forward(int number, siginfo_t *info, void *context)
{
    (void)context;
    const int saved = errno;
    /* The keyboard signals the whole process group, so the program has these already. */
    const bool typed = info->si_code == SI_KERNEL && (number == SIGINT || number == SIGQUIT);
    if (forward_to != 0 && !typed)
        kill(forward_to, number);
    errno = saved;
}

/* SIGCHLD stays blocked, to be taken by sigtimedwait. */
static void prepare_to_wait(sigset_t mask)
{
    signal(SIGCHLD, SIG_DFL);
    signal(SIGPIPE, SIG_IGN);
    sigaddset(&mask, SIGCHLD);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    /* The default timer slack of 50 microseconds would cap the rate. */
    prctl(PR_SET_TIMERSLACK, 1UL, 0UL, 0UL, 0UL);
}

static void forward_signals(pid_t child)
{
    const struct sigaction action = {.sa_sigaction = forward, .sa_flags = SA_SIGINFO | SA_RESTART};
    forward_to = child;
    for (size_t i = 0; i < RR_COUNT(forwarded_signals); i++)
        sigaction(forwarded_signals[i], &action, NULL);
}

static rr_thread_t *find_thread(rr_target_t *target, pid_t id)
{
    for (size_t i = 0; i < target->thread_count; i++)
        if (target->threads[i].id == id)
            return &target->threads[i];
    return NULL;
}

static rr_thread_t *add_thread(rr_target_t *target, pid_t id)
{
    target->threads = rr_cli_grow(target->threads, target->thread_count, &target->thread_capacity,
                                  sizeof *target->threads);
    target->threads[target->thread_count] = (rr_thread_t){.id = id};
    return &target->threads[target->thread_count++];
}

static void forget_thread(rr_target_t *target, pid_t id)
{
    rr_thread_t *thread = find_thread(target, id);
    if (thread != NULL) {
        const rr_thread_t *last = &target->threads[--target->thread_count];
        memmove(thread, thread + 1, (size_t)(last - thread) * sizeof *thread);
    }
}

static bool seize(pid_t id, int more_options)
{
    return ptrace(PTRACE_SEIZE, id, NULL, (void *)(intptr_t)(TRACE_OPTIONS | more_options)) == 0;
}

void rr_target_start(rr_target_t *target, char **program)
{
    sigset_t all, mask;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &mask);
    int go[2];
    char byte = 0;
    const pid_t child = pipe2(go, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        rr_cli_fail("cannot start '%s'", program[0]);
    if (child == 0) {
        close(go[1]);
        if (read(go[0], &byte, 1) != 1)
            _exit(RR_EXIT_TROUBLE);
        sigprocmask(SIG_SETMASK, &mask, NULL);
        rr_cli_exec(program);
    }
    forward_signals(child);
    prepare_to_wait(mask);
    if (!seize(child, PTRACE_O_EXITKILL) || write(go[1], &byte, 1) != 1)
        rr_cli_fail("cannot trace '%s' with ptrace(2)", program[0]);
    close(go[0]);
    close(go[1]);
    *target = (rr_target_t){.pid = child};
    add_thread(target, child);
}

/* Seizes the threads that are not traced yet, and returns whether there were any. If that fails,
 * the thread has exited, or was created by a traced thread and will be reported. */
static bool seize_threads(rr_target_t *target)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task", (int)target->pid);
    DIR *threads = opendir(path);
    if (threads == NULL)
        rr_cli_fail("cannot list the threads of process %d", (int)target->pid);
    const size_t before = target->thread_count;
    for (const struct dirent *entry; (entry = readdir(threads)) != NULL;) {
        const pid_t id = (pid_t)strtol(entry->d_name, NULL, 10);
        if (id != 0 && find_thread(target, id) == NULL && seize(id, 0))
            add_thread(target, id);
    }
    closedir(threads);
    return target->thread_count != before;
}

void rr_target_attach(rr_target_t *target, pid_t pid)
{
    sigset_t mask;
    sigprocmask(SIG_BLOCK, NULL, &mask);
    prepare_to_wait(mask);
    if (!seize(pid, 0))
        rr_cli_fail("cannot trace process %d with ptrace(2)", (int)pid);
    *target = (rr_target_t){.pid = pid, .execs = 1, .attached = true};
    add_thread(target, pid);
    while (seize_threads(target))
        continue;
}

/* This fails only for a thread that was killed meanwhile, and waitpid will report that. */
static void resume(rr_thread_t *thread)
{
    if (thread->suspended)
        ptrace(PTRACE_LISTEN, thread->id, NULL, NULL);
    else
        ptrace(PTRACE_CONT, thread->id, NULL, (void *)(intptr_t)thread->signal);
    thread->stopped = false;
}

static void handle_stop(rr_target_t *target, pid_t id, int status)
{
    const int event = status >> EVENT_SHIFT;
    if (event == PTRACE_EVENT_EXIT) {
        /* Never keep it stopped: a sibling in execve waits for it to exit, and so would never
         * stop. */
        forget_thread(target, id);
        ptrace(PTRACE_CONT, id, NULL, NULL);
        return;
    }
    if (event == PTRACE_EVENT_EXEC) {
        /* Whichever thread called it has taken the main thread's id, and is the only thread. */
        target->thread_count = 0;
        target->execs++;
    }
    rr_thread_t *thread = find_thread(target, id);
    if (thread == NULL)
        thread = add_thread(target, id);
    thread->stopped = true;
    thread->suspended = event == PTRACE_EVENT_STOP && WSTOPSIG(status) != SIGTRAP;
    thread->signal = event == 0 ? WSTOPSIG(status) : 0;
    if (!target->stopping)
        resume(thread);
}

/* Deals with one report from the kernel. False if there is none. */
static bool handle_wait_status(rr_target_t *target)
{
    int status;
    const pid_t id = waitpid(-1, &status, (int)__WALL | WNOHANG);
    if (id < 0)
        rr_cli_fail("cannot wait for the program");
    if (id == 0)
        return false;
    if (WIFSTOPPED(status)) {
        handle_stop(target, id, status);
    } else if (id == target->pid) {
        forward_to = 0;
        target->thread_count = 0;
        target->ended = true;
        target->status = status;
    } else {
        forget_thread(target, id);
    }
    return true;
}

/* Deals with a report, or waits a while for one. False if the deadline has passed. */
static bool await_event(rr_target_t *target, uint64_t deadline)
{
    const bool busy = handle_wait_status(target);
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);
    if (now >= deadline)
        return false;
    if (!busy) {
        sigset_t child_signal;
        sigemptyset(&child_signal);
        sigaddset(&child_signal, SIGCHLD);
        const uint64_t left = deadline - now;
        sigtimedwait(&child_signal, NULL,
                     &(struct timespec){.tv_nsec = (long)(left % RR_SECOND),
                                        .tv_sec = left >= RR_SECOND ? 1 : 0});
    }
    return true;
}

bool rr_target_run_until(rr_target_t *target, uint64_t deadline)
{
    while (!target->ended && await_event(target, deadline))
        continue;
    return !target->ended;
}

static bool all_stopped(const rr_target_t *target)
{
    for (size_t i = 0; i < target->thread_count; i++)
        if (!target->threads[i].stopped)
            return false;
    return true;
}

bool rr_target_stop(rr_target_t *target, bool even_suspended)
{
    /* A thread that cannot be interrupted is dying, or in execve; a report follows both. */
    target->stopping = true;
    for (size_t i = 0; i < target->thread_count; i++)
        ptrace(PTRACE_INTERRUPT, target->threads[i].id, NULL, NULL);
    const uint64_t deadline = rr_os_clock(CLOCK_MONOTONIC) + STOP_TIMEOUT_NS;
    while (!all_stopped(target) && await_event(target, deadline))
        continue;
    for (size_t i = 0; i < target->thread_count; i++)
        if (!target->threads[i].stopped || (target->threads[i].suspended && !even_suspended))
            return false;
    return target->thread_count != 0;
}

void rr_target_resume(rr_target_t *target)
{
    target->stopping = false;
    for (size_t i = 0; i < target->thread_count; i++)
        if (target->threads[i].stopped)
            resume(&target->threads[i]);
}
