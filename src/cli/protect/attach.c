/* Chooses the thread to stop, or says why none may be stopped. */
#include "cli/protect/attach.h"

#include "cli/protect/tracee.h"
#include "os/daemon.h"
#include "os/error-stream.h"
#include "os/proc.h"
#include "os/process.h"
#include "os/remote.h"
#include "os/socket.h"
#include "os/wait.h"
#include "protect/fds.h"
#include "protect/stderr.h"
#include "protect/tree.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    MAX_ATTEMPTS = 200, /* for a thread that can be stopped, 10 ms apart */
    CAUSE_SIZE = 256
};

/* The arguments for the worker process, which is a fork of this one. */
static struct {
    pid_t pid;
    rr_protect_settings_t settings;
} job;

static const char wrong_processor[] = "attaching needs a 64-bit program on x86-64 or aarch64";

static const char *why_not_traced(int error)
{
    char scope[4];

    rr_proc_read_line(AT_FDCWD, "/proc/sys/kernel/yama/ptrace_scope", scope, sizeof scope);
    if (error == ESRCH)
        return "it has ended";
    if (*scope > '0' && rr_os_effective_uid() != 0)
        return "kernel.yama.ptrace_scope forbids tracing it; try again as root";
    return "it may not be traced; that takes its own user and a dumpable process, or "
           "CAP_SYS_PTRACE, and no debugger on it";
}

/* The thread is stopped. */
static const char *open_fds(pid_t thread, const rr_blocked_call_t *call, bool wants_tracking,
                            int fds[RR_FD_COUNT])
{
    int in_thread[RR_FD_COUNT] = {rr_proc_open_process((uint32_t)thread), -1, -1, -1, -1, -1};
    rr_proc_status_t status;

    /* Prefer the process's /proc files, which outlast the thread, unless the main thread has
     * exited: they then show nothing. */
    if (rr_proc_status(fds[RR_FD_DIRECTORY], &status) && !status.has_memory) {
        rr_fds_open_files(in_thread);
        memcpy(fds + 1, in_thread + 1, (RR_FD_COUNT - 1) * sizeof *fds);
    }
    rr_os_close(in_thread[RR_FD_DIRECTORY]);
    rr_fds_open_files(fds);

    const char *const cause = rr_fds_check(fds);
    if (cause != NULL || !wants_tracking)
        return cause;
    const int fd = fds[RR_FD_USERFAULT] = rr_tracee_userfaultfd(job.pid, thread, fds, call);
    return fd == -ENOEXEC ? wrong_processor
           : fd == -ESRCH ? "it has ended"
                          : rr_fds_tracking_obstacle(fd < 0 ? -fd : 0, fds[RR_FD_PAGEMAP], false);
}

typedef struct {
    int threads;
    pid_t thread;
    rr_blocked_call_t call;
    unsigned rank; /* 0 until one is found */
    const char *obstacle, *timeout_cause;
} choice_t;

/* A stop would make these calls return a short count. */
static bool is_transferring(long number, const uint64_t *arguments)
{
    return number == SYS_write || number == SYS_writev || number == SYS_sendto ||
           number == SYS_sendmsg || number == SYS_sendmmsg || number == SYS_pwritev2 ||
           number == SYS_vmsplice || number == SYS_sendfile || number == SYS_splice ||
           (number == SYS_recvfrom && (arguments[3] & MSG_WAITALL) != 0) ||
           (number == SYS_recvmsg && (arguments[2] & MSG_WAITALL) != 0);
}

/* A higher rank is safer to stop: 3 waits on a futex, 2 in another call, 1 is running, and 0 must
 * not be stopped. */
static unsigned rank_thread(int directory, pid_t thread, rr_blocked_call_t *call, choice_t *choice)
{
    const int policy = (int)syscall(SYS_sched_getscheduler, thread) & ~SCHED_RESET_ON_FORK;
    uint64_t words[8] = {0};
    char line[256], *at = line;

    if (policy != SCHED_OTHER && policy != SCHED_BATCH && policy != SCHED_IDLE) {
        choice->timeout_cause =
            "all its threads have real-time priority, and a stop could make one "
            "miss a deadline; start it with rrmm run --protect";
        return 0;
    }
    rr_proc_read_line(directory, "stat", line, sizeof line);
    const bool is_uninterruptible = *rr_proc_stat_field(line, RR_STAT_STATE) == 'D';
    rr_proc_read_line(directory, "syscall", line, sizeof line);
    const long number = *line >= '0' && *line <= '9' ? strtol(line, &at, 10) : -1;
    for (size_t i = 0; i < RR_COUNT(words); i++)
        words[i] = strtoull(at, &at, 16);
    *call = (rr_blocked_call_t){number, words[0], words[7]};
    if (is_uninterruptible || is_transferring(number, words)) {
        choice->timeout_cause =
            "each of its threads is in the middle of I/O, which a stop could cut "
            "short; try again";
        return 0;
    }
    return number == SYS_futex ? 3 : number >= 0 ? 2 : 1;
}

static bool consider(void *context, const char *name, uint32_t thread)
{
    choice_t *const choice = context;
    const int directory = rr_os_open(choice->threads, name, O_RDONLY | O_DIRECTORY);
    rr_proc_status_t status;
    rr_blocked_call_t call;

    if (rr_proc_status(directory, &status) && status.has_memory) {
        const unsigned rank = rank_thread(directory, (pid_t)thread, &call, choice);

        if (status.filters != 0)
            choice->obstacle = "it is under a seccomp filter, which could kill it for the calls "
                               "that attaching makes; start it with rrmm run --protect";
        else if (status.tracer != 0)
            choice->obstacle = "a debugger or tracer is attached to it";
        if (rank > choice->rank)
            *choice =
                (choice_t){choice->threads, (pid_t)thread, call, rank, choice->obstacle, NULL};
    }
    rr_os_close(directory);
    return choice->obstacle == NULL;
}

static const char *choose_thread(int directory, choice_t *choice)
{
    for (unsigned look = 0; look < MAX_ATTEMPTS; look++) {
        *choice = (choice_t){.threads = rr_os_open(directory, "task", O_RDONLY | O_DIRECTORY)};
        (void)rr_os_each_numeric_entry(choice->threads, consider, choice);
        rr_os_close(choice->threads);
        if (choice->obstacle != NULL || choice->rank != 0)
            return choice->obstacle;
        if (choice->timeout_cause == NULL)
            return "it has no memory of its own: it has ended, or is a kernel thread";
        rr_wait_sleep(10 * RR_MILLISECOND);
    }
    return choice->timeout_cause;
}

static bool is_filtered(pid_t thread)
{
    const int directory = rr_proc_open_process((uint32_t)thread);
    rr_proc_status_t status;
    const bool is_clear = rr_proc_status(directory, &status) && status.filters == 0;

    rr_os_close(directory);
    return !is_clear;
}

static const char *attach_running(int fds[RR_FD_COUNT])
{
    uint64_t process = 0;
    choice_t choice;

    if (!rr_proc_field(fds[RR_FD_DIRECTORY], "status", "Tgid:", 10, &process))
        return "there is no such process";
    if (process != (uint64_t)job.pid)
        return "it is a thread, and not a process";
    const char *cause = choose_thread(fds[RR_FD_DIRECTORY], &choice);
    if (cause != NULL)
        return cause;

    const int error = rr_tracee_seize(choice.thread);
    if (error != 0 || !rr_tracee_stop(choice.thread, false))
        return why_not_traced(error != 0 ? error : ESRCH);
    cause = is_filtered(choice.thread) ? "it has just installed a seccomp filter"
                                       : open_fds(choice.thread, &choice.call, true, fds);
    rr_tracee_release(choice.thread);
    return cause;
}

static void block_signals(void)
{
    sigset_t all;

    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
}

/* A reply is the cause of the failure, or an empty string on success. */
static void reply(const char *cause, const int *fds, size_t count)
{
    char text[CAUSE_SIZE] = "";

    snprintf(text, sizeof text, "%s", cause != NULL ? cause : "");
    (void)rr_socket_send(RR_DAEMON_FD, text, sizeof text, fds, cause == NULL ? count : 0);
}

static void work_on_running(void)
{
    int fds[RR_FD_COUNT] = {rr_proc_open_process((uint32_t)job.pid), -1, -1, -1, -1, -1};

    block_signals();
    reply(attach_running(fds), fds, RR_FD_COUNT);
    rr_daemon_exit();
}

static const char *await_reply(int socket, int fds[RR_SOCKET_MAX_FDS])
{
    static char cause[CAUSE_SIZE];
    size_t count;
    long size;

    do {
        (void)rr_socket_poll(&(struct pollfd){socket, POLLIN, 0}, 1, RR_SECOND);
    } while ((size = rr_socket_receive(socket, cause, sizeof cause, fds, &count)) == -EAGAIN);
    return size != sizeof cause
               ? "the process that attaches has ended; allow ptrace and pidfd_getfd"
           : *cause != '\0' ? cause
                            : NULL;
}

/* Returns a socket connected to the worker, or -1. */
static int start_worker(void (*work)(void))
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return -1;
    const int error = rr_daemon_start(&(rr_daemon_t){"attach-monitor", "", work, ends[1]});
    rr_os_close(ends[1]);
    if (error != 0)
        rr_os_close(ends[0]);
    return error == 0 ? ends[0] : -1;
}

static const char no_worker[] = "no process can be started; raise the limit on processes";

const char *rr_attach_running(uint32_t pid, int fds[RR_FD_COUNT])
{
    int received[RR_SOCKET_MAX_FDS] = {-1, -1, -1, -1, -1, -1};

    job.pid = (pid_t)pid;
    const int socket = start_worker(work_on_running);
    const char *const cause = socket < 0 ? no_worker : await_reply(socket, received);
    rr_os_close(socket);
    memcpy(fds, received, RR_FD_COUNT * sizeof *fds);
    return cause;
}

static void complain_to_program(int directory, const char *cause)
{
    const int fd = rr_open_stderr_of(directory, (uint32_t)job.pid, rr_os_stderr_inode());

    dprintf(fd, RR_MESSAGE_PREFIX "process %d is not protected: %s\n", (int)job.pid, cause);
}

static void work_after_exec(void)
{
    int fds[RR_FD_COUNT] = {rr_proc_open_process((uint32_t)job.pid), -1, -1, -1, -1, -1};
    int unused[RR_SOCKET_MAX_FDS];
    const pid_t self = (pid_t)rr_os_process_id();

    block_signals();
    (void)rr_socket_send(RR_DAEMON_FD, &self, sizeof self, NULL, 0);
    (void)await_reply(RR_DAEMON_FD, unused);

    const int error = rr_tracee_seize(job.pid);
    reply(error != 0 ? why_not_traced(error) : NULL, NULL, 0);
    if (error == 0 && rr_tracee_await_exec(job.pid) && rr_tracee_stop(job.pid, true)) {
        const bool is_code_only = job.settings.mode == RR_PROTECT_CODE;
        const char *cause = open_fds(job.pid, &(rr_blocked_call_t){.number = -1},
                                     !is_code_only || job.settings.tree.filters == 0, fds);

        if (is_code_only)
            cause = rr_fds_check(fds);
        if (cause == NULL)
            cause =
                rr_tree_register(&job.settings, (rr_registration_t){.pid = (uint32_t)job.pid}, fds);
        if (cause != NULL)
            complain_to_program(fds[RR_FD_DIRECTORY], cause);
        rr_tracee_release(job.pid);
    }
    /* If the program is a subreaper or PID 1, it is now our parent. Our exit would send it a
     * SIGCHLD, so we outlive it. */
    rr_fds_close(fds);
    if (prctl(PR_SET_PDEATHSIG, (unsigned long)SIGKILL, 0UL, 0UL, 0UL) == 0)
        while (getppid() == job.pid)
            pause();
    rr_daemon_exit();
}

/* Yama lets a process name the one that may trace it. */
const char *rr_attach_after_exec(const rr_protect_settings_t *settings)
{
    const char go_ahead[CAUSE_SIZE] = "";
    int unused[RR_SOCKET_MAX_FDS];
    pid_t worker = 0;
    rr_proc_status_t status;

    if (rr_call_instruction_size == 0 && settings->mode != RR_PROTECT_CODE)
        return wrong_processor;
    if (rr_proc_own_status(&status) && status.filters > settings->tree.filters)
        return "it is under a seccomp filter that its first process was not";
    job.pid = (pid_t)rr_os_process_id();
    job.settings = *settings;
    const int socket = start_worker(work_after_exec);
    if (socket < 0)
        return no_worker;
    if (recv(socket, &worker, sizeof worker, 0) == sizeof worker)
        (void)prctl(PR_SET_PTRACER, (unsigned long)worker, 0UL, 0UL, 0UL);
    (void)rr_socket_send(socket, go_ahead, sizeof go_ahead, NULL, 0);

    const char *const cause = await_reply(socket, unused);
    rr_os_close(socket);
    return cause;
}
