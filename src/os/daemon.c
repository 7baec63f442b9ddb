/* A child that is cloned with no exit signal is hidden from wait(2), but execve resets that signal
 * to SIGCHLD. So the child clones again and exits, which makes the daemon an orphan. A subreaper or
 * init would get the orphan back as an ordinary child, so for them the first child is the daemon,
 * and does not call execve. */
#include "os/daemon.h"

#include "os/call.h"
#include "os/proc.h"
#include "os/text.h"

#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>

enum {
    SIGNAL_SET_SIZE = _NSIG / 8,
    MAX_DESCRIPTORS = 1 << 20
};

/* CLONE_UNTRACED, or a debugger would take the child for a thread. */
static long clone_without_signal(void)
{
#ifdef __s390__
    return RR_SYSCALL(SYS_clone, 0L, (long)CLONE_UNTRACED, 0L, 0L, 0L);
#else
    return RR_SYSCALL(SYS_clone, (long)CLONE_UNTRACED, 0L, 0L, 0L, 0L);
#endif
}

static void set_action(int signal, void (*handler)(int))
{
    void (*const action[8])(int) = {handler}; /* it comes first in the kernel's structure */

    (void)RR_SYSCALL(SYS_rt_sigaction, signal, action, NULL, (size_t)SIGNAL_SET_SIZE);
}

static void set_mask(const sigset_t *mask, sigset_t *before)
{
    (void)RR_SYSCALL(SYS_rt_sigprocmask, SIG_SETMASK, mask, before, (size_t)SIGNAL_SET_SIZE);
}

/* SCHED_BATCH, so that the daemon does not preempt the program when it wakes. */
static void reset_scheduling(void)
{
    const int priority = 0;
    cpu_set_t all;

    memset(&all, 0xFF, sizeof all);
    (void)RR_SYSCALL(SYS_sched_setaffinity, 0, sizeof all, &all);
    (void)RR_SYSCALL(SYS_sched_setscheduler, 0, SCHED_BATCH, &priority);
    if (getpriority(PRIO_PROCESS, 0) < 0)
        (void)setpriority(PRIO_PROCESS, 0, 0);
}

/* Overwrites the command line that ps and pidof show. */
static void replace_arguments(const char *name)
{
    char line[1024];

    rr_proc_read_line(AT_FDCWD, "/proc/self/stat", line, sizeof line);
    const char *at = rr_proc_stat_field(line, RR_STAT_ARGUMENTS);
    char *const start = (char *)(uintptr_t)rr_text_parse_number(&at, 10);
    char *const end = (char *)(uintptr_t)rr_text_parse_number(&at, 10);
    if (start != NULL && end > start) {
        strncpy(start, name, (size_t)(end - start) - 1);
        end[-1] = '\0';
    }
}

/* Descriptors 0 to 2 are left open on "/", so that writes to them fail. */
static void close_all_except(int fd)
{
    struct rlimit limit = {0};

    if (fd != RR_DAEMON_FD)
        (void)RR_SYSCALL(SYS_dup3, fd, RR_DAEMON_FD, 0);
    (void)fcntl(RR_DAEMON_FD, F_SETFD, 0);
    if (RR_SYSCALL(RR_SYS_CLOSE_RANGE, RR_DAEMON_FD + 1, UINT32_MAX, 0) != 0 &&
        getrlimit(RLIMIT_NOFILE, &limit) == 0)
        for (int i = RR_DAEMON_FD + 1; i < MAX_DESCRIPTORS && (rlim_t)i < limit.rlim_cur; i++)
            rr_os_close(i);
    for (int i = 0; i < RR_DAEMON_FD; i++) {
        rr_os_close(i);
        (void)RR_SYSCALL(SYS_openat, AT_FDCWD, "/", O_PATH);
    }
}

static _Noreturn void become_daemon(const rr_daemon_t *daemon, bool as_orphan)
{
    sigset_t none;

    reset_scheduling();
    (void)RR_SYSCALL(SYS_setsid);
    (void)RR_SYSCALL(SYS_chdir, "/");
    (void)RR_SYSCALL(SYS_prctl, PR_SET_NAME, daemon->name, 0L, 0L, 0L);
    replace_arguments(daemon->name);
    close_all_except(daemon->fd);
    /* Ignoring a signal discards a pending one, which may have been sent to the program's process
     * group. */
    for (int signal = 1; signal < _NSIG; signal++) {
        set_action(signal, SIG_IGN);
        set_action(signal, SIG_DFL);
    }
    sigemptyset(&none);
    set_mask(&none, NULL);
    if (as_orphan) {
        const long child = clone_without_signal();

        if (child != 0)
            (void)RR_SYSCALL(SYS_exit_group, child < 0 ? -child : 0);
        (void)RR_SYSCALL(SYS_execve, daemon->program, (const char *[]){daemon->name, NULL},
                         (const char *[]){NULL});
    }
    daemon->run();
    __builtin_trap();
}

static bool is_reaper(void)
{
    int is_subreaper = 0;

    (void)RR_SYSCALL(SYS_prctl, PR_GET_CHILD_SUBREAPER, &is_subreaper, 0L, 0L, 0L);
    return is_subreaper != 0 || RR_SYSCALL(SYS_getpid) == 1;
}

int rr_daemon_start(const rr_daemon_t *daemon)
{
    const bool as_orphan = !is_reaper();
    sigset_t all, before;
    int ready[2], status = 0;
    char byte;
    long result = RR_SYSCALL(SYS_pipe2, ready, O_CLOEXEC);

    if (result < 0)
        return (int)-result;
    memset(&all, 0xFF, sizeof all);
    set_mask(&all, &before);
    result = clone_without_signal();
    if (result == 0)
        become_daemon(daemon, as_orphan);
    rr_os_close(ready[1]);
    /* Wait until the child has closed its descriptors and reset its scheduling, so that it can run
     * alongside a real-time caller. */
    if (result > 0 && as_orphan)
        (void)RR_SYSCALL(SYS_wait4, result, &status, __WCLONE, NULL);
    else
        (void)RR_SYSCALL(SYS_read, ready[0], &byte, sizeof byte);
    rr_os_close(ready[0]);
    set_mask(&before, NULL);
    return result < 0 ? (int)-result : WIFEXITED(status) ? WEXITSTATUS(status) : EPERM;
}

void rr_daemon_init(const char *name)
{
    struct rlimit limit;
    const int score = rr_os_proc_open("oom_score_adj", true);

    (void)RR_SYSCALL(SYS_write, score, "1000", strlen("1000"));
    rr_os_close(score);
    (void)RR_SYSCALL(SYS_prctl, PR_SET_NAME, name, 0L, 0L, 0L);
    (void)RR_SYSCALL(SYS_prctl, PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L);
    set_action(SIGPIPE, SIG_IGN);
    set_action(SIGXFSZ, SIG_IGN);
    (void)setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

void rr_daemon_set_undumpable(void)
{
    (void)RR_SYSCALL(SYS_prctl, PR_SET_DUMPABLE, 0L, 0L, 0L, 0L);
}

static void do_nothing(int signal)
{
    (void)signal;
}

void rr_daemon_interrupt_sleep(bool on)
{
    const struct timeval period = {.tv_usec = on ? 500 : 0};

    if (on)
        (void)sigaction(
            SIGALRM, &(struct sigaction){.sa_handler = do_nothing, .sa_flags = SA_RESTART}, NULL);
    (void)setitimer(ITIMER_REAL, &(struct itimerval){period, period}, NULL);
}

void rr_daemon_exit(void)
{
    (void)RR_SYSCALL(SYS_exit_group, 0);
    __builtin_trap();
}
