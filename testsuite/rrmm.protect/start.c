/* The first process refuses what it cannot have, with the cause; a descendant always starts.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "filter.h"
#include "lib/protected.h"

#include <grp.h>
#include <sched.h>

enum {
    UNPROTECTED = 3,
    REFUSED = 125,
    NOBODY = 65534,
    FILTER_MISSING = 0x00050000 | ENOSYS
};

static char *self;
static char said[1024];

/* The status of this program, run with `options` under a filter to do `task`. Its standard error
 * closes only if the monitor does not hold it. */
static int start(const char *task, const char *options, const uint32_t *calls, size_t count,
                 uint32_t action)
{
    size_t length = 0;
    int ends[2];

    CHECK_EQ(pipe2(ends, O_CLOEXEC), 0);
    const pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], STDERR_FILENO);
        setenv("RRMM_OPTIONS", options, 1);
        CHECK(count == 0 || filter_listed_calls(calls, count, action, FILTER_ALLOW));
        execl(self, self, task, (char *)NULL);
        _exit(EXIT_FAILURE);
    }
    close(ends[1]);
    for (ssize_t part; (part = read(ends[0], said + length, sizeof said - 1 - length)) > 0;)
        length += (size_t)part;
    said[length] = '\0';
    close(ends[0]);
    const int status = status_of(child);
    fputs(said, stdout);
    CHECK(WIFEXITED(status) && (length == 0 || strchr(said, '\n') == said + length - 1));
    return WEXITSTATUS(status);
}

static void under_dockers_filter(void)
{
    CHECK_EQ(start("", "protect=1", (uint32_t[]){SYS_userfaultfd}, 1, FILTER_REFUSE), REFUSED);
    CHECK(strstr(said, "seccomp filter forbids userfaultfd") && strstr(said, "--protect=code"));
}

static void on_an_old_kernel(void)
{
    CHECK_EQ(start("", "protect=1", (uint32_t[]){SYS_userfaultfd, SYS_ioctl}, 2, FILTER_MISSING),
             REFUSED);
    CHECK(strstr(said, "Linux 6.7") && strstr(said, "--protect=code"));
}

static void without_a_process_a_socket_or_the_log(void)
{
    CHECK_EQ(start("", "protect=code", (uint32_t[]){SYS_clone}, 1, FILTER_REFUSE), REFUSED);
    CHECK(strstr(said, "its monitor process cannot start"));
    CHECK_EQ(start("", "protect=code", (uint32_t[]){SYS_socket}, 1, FILTER_REFUSE), REFUSED);
    CHECK(strstr(said, "AF_UNIX"));
    CHECK_EQ(start("", "protect=code,protect_log=absent/log", NULL, 0, 0), REFUSED);
    CHECK(strstr(said, "cannot write the log"));
}

/* Docker's filter gives EPERM for a call that it does not know. */
static void code_and_real_time_need_only_linux_4_4(void)
{
    uint32_t newer[64] = {SYS_userfaultfd, SYS_ioctl, SYS_statx, SYS_preadv2};
    size_t count = 4;

    for (uint32_t number = 424; number < 470; number++)
        if (number != 435) /* clone3, which the C library tries first */
            newer[count++] = number;
    CHECK_EQ(start("repair", "protect=code,protect_cpu=30", newer, count, FILTER_MISSING), 0);
    CHECK_EQ(start("repair", "protect=code,protect_cpu=30", newer, count, FILTER_REFUSE), 0);
    CHECK_EQ(start("repair", "protect=1,protect_cpu=30,realtime=1M", newer, count, FILTER_MISSING),
             0);
    CHECK_EQ(*said, '\0');
}

static void off_makes_none_of_the_calls(void)
{
    static const uint32_t calls[] = {SYS_userfaultfd, SYS_socket, SYS_clone, SYS_prctl};

    CHECK_EQ(start("", "protect=0", calls, 4, FILTER_KILL_PROCESS), UNPROTECTED);
}

static void a_descendant_under_a_new_filter_runs(void)
{
    CHECK_EQ(start("filter", QUICK, NULL, 0, 0), UNPROTECTED);
    CHECK(strstr(said, "a child process is not protected: it is under a seccomp filter"));
}

static void a_child_that_has_given_up_root_is_protected(void)
{
    CHECK_EQ(start("drop", QUICK, NULL, 0, 0), 0);
    CHECK_EQ(*said, '\0');
}

static void the_monitor_has_no_priority_or_pinning_of_the_programs(void)
{
    cpu_set_t one, before;

    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    CHECK(sched_getaffinity(0, sizeof before, &before) == 0 &&
          sched_setaffinity(0, sizeof one, &one) == 0);
    CHECK_EQ(syscall(SYS_sched_setscheduler, 0, SCHED_FIFO, &(int){10}), 0);
    CHECK_EQ(start(CPU_COUNT(&before) > 1 ? "cores" : "core", QUICK, NULL, 0, 0), 0);
    CHECK_EQ(syscall(SYS_sched_setscheduler, 0, SCHED_OTHER, &(int){0}), 0);
}

static bool may_have_priority(void)
{
    const pid_t child = fork();

    if (child == 0)
        _exit(syscall(SYS_sched_setscheduler, 0, SCHED_FIFO, &(int){10}) != 0);
    return status_of(child) == 0 && kernel_tracks_writes();
}

/* The tasks of a protected process. */

static void repair_a_constant(void)
{
    const char *volatile text = strerror(EDOM);
    const char first = *text;

    flip(text, 1);
    AWAIT(stats_now().corrected == 1);
    CHECK_EQ(*text, first);
}

/* The child is not dumpable, so it cannot open its own files in /proc. */
static int drop_root_and_fork(void)
{
    CHECK(setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
    const pid_t child = fork();
    if (child == 0) {
        (void)fill(map(MIB), MIB, 1);
        AWAIT(stats_now().resting_bytes >= MIB);
        _exit(0);
    }
    CHECK_EQ(status_of(child), 0);
    return system("true");
}

static void check_scheduling(bool has_cores)
{
    const pid_t monitor = (pid_t)figure("monitor_pid");
    cpu_set_t cores;

    CHECK_EQ(syscall(SYS_sched_getscheduler, monitor), SCHED_BATCH);
    CHECK(sched_getaffinity(monitor, sizeof cores, &cores) == 0 &&
          (CPU_COUNT(&cores) > 1) == has_cores);
    check_repair(covered_block(GROUP, 1), GROUP, 1);
}

static int do_task(const char *task)
{
    if ((stats_now().modes & RRMM_MODE_PROTECT) == 0)
        return UNPROTECTED;
    if (strcmp(task, "repair") == 0)
        repair_a_constant();
    if (strncmp(task, "core", 4) == 0)
        check_scheduling(task[4] == 's');
    if (strcmp(task, "filter") == 0) {
        CHECK(filter_system_calls(SYS_userfaultfd, FILTER_KILL_PROCESS, FILTER_ALLOW));
        execl(self, self, "", (char *)NULL);
    }
    return strcmp(task, "drop") == 0 ? drop_root_and_fork() : 0;
}

int main(int argc, char **argv)
{
    self = argv[0];
    if (argc > 1)
        return do_task(argv[1]);
    if (is_emulated() || !can_filter_system_calls() || (size_t)getpagesize() != PAGE)
        skip_test("needs seccomp, and pages of 4 KiB");
    RUN_IF(kernel_tracks_writes(), NO_TRACKING, under_dockers_filter);
    RUN(on_an_old_kernel);
    RUN(without_a_process_a_socket_or_the_log);
    RUN(code_and_real_time_need_only_linux_4_4);
    RUN(off_makes_none_of_the_calls);
    RUN_IF(kernel_tracks_writes(), NO_TRACKING, a_descendant_under_a_new_filter_runs);
    RUN_IF(lacks_root() == NULL, "only root can", a_child_that_has_given_up_root_is_protected);
    RUN_IF(may_have_priority(), "no real-time priority",
           the_monitor_has_no_priority_or_pinning_of_the_programs);
    return 0;
}
