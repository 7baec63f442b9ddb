/* Protection through the life of a process: children, daemons, signals, changes of user, and exit.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "filter.h"
#include "lib/protected.h"

#include <dirent.h>
#include <grp.h>
#include <pthread.h>
#include <spawn.h>
#include <sys/prctl.h>

#define SIZE   (4 * GROUP)
#define NOBODY 65534

static size_t entries_in(const char *path)
{
    DIR *folder = opendir(path);
    size_t count = 0;
    while (readdir(folder) != NULL)
        count++;
    closedir(folder);
    return count - 2;
}

static bool always(void)
{
    return true;
}

static bool is_root(void)
{
    return can_rest() && geteuid() == 0;
}

static void off_starts_no_thread(void)
{
    free(fill(malloc(SIZE), SIZE, 1));
    CHECK_EQ(entries_in("/proc/self/task"), 1);
    CHECK_EQ(stats_now().modes & RRMM_MODE_PROTECT, 0);
}

static void on_starts_one_thread_and_takes_no_descriptor(void)
{
    resting_block(SIZE, 1);
    CHECK_EQ(entries_in("/proc/self/task"), 2);
    for (int fd = 3; fd < 64; fd++)
        CHECK((fcntl(fd, F_GETFD) & FD_CLOEXEC) == 0 || fcntl(fd, F_GETFD) < 0);
    const rrmm_stats_t stats = stats_now();
    CHECK(stats.modes & RRMM_MODE_PROTECT);
    CHECK_GE(stats.resident_bytes, stats.resting_bytes);
    CHECK_GE(stats.protect_cpu_ns, 1);
}

static void both_sides_of_a_fork_go_on_resting(void)
{
    char *block = resting_block(SIZE, 1);
    const pid_t child = fork();
    CHECK(holds(block, SIZE, 1));
    if (child == 0) {
        await_rest(fill(block, SIZE, 2), SIZE);
        _exit(!holds(block, SIZE, 2));
    }
    CHECK_EQ(status_of(child), 0);
    await_rest(block, SIZE); /* though it has not been written since it was shared */
    CHECK(holds(block, SIZE, 1));
}

static pid_t fork_without_handlers(void)
{
    return (pid_t)syscall(SYS_clone, (long)SIGCHLD, 0L, 0L, 0L, 0L);
}

static void a_fork_without_handlers(void)
{
    char *block = resting_block(SIZE, 1);
    const pid_t child = fork_without_handlers();
    CHECK(holds(block, SIZE, 1));
    if (child == 0) {
        free(fill(malloc(40 * MIB), SIZE, 2));
        _exit((stats_now().modes & RRMM_MODE_PROTECT) != 0);
    }
    CHECK_EQ(status_of(child), 0);
}

static void spawn_with_resting_arguments(void)
{
    char *text = strcpy(aligned_alloc(PAGE, PAGE), "exit 42");
    char **argv = aligned_alloc(PAGE, PAGE);
    static char name[] = "sh", flag[] = "-c";
    memcpy(argv, (char *[]){name, flag, text, NULL}, 4 * sizeof *argv);
    await_rest(text, PAGE);
    await_rest(argv, PAGE);
    pid_t child;
    CHECK_EQ(posix_spawn(&child, "/bin/sh", NULL, NULL, argv, environ), 0);
    CHECK_EQ(WEXITSTATUS(status_of(child)), 42);

    await_rest(text, PAGE);
    await_rest(argv, PAGE);
    if ((child = vfork()) == 0) { /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
        execv("/bin/sh", argv);
        _exit(EXIT_FAILURE);
    }
    CHECK_EQ(WEXITSTATUS(status_of(child)), 42);

    text[5] = text[6] = '0';
    await_rest(text, PAGE);
    execv("/bin/sh", argv);
    CHECK(!"exec failed");
}

static void a_daemon_that_closes_every_descriptor(void)
{
    char *block = resting_block(SIZE, 1);
    for (int fd = 0; fd < 1024; fd++)
        close(fd);
    CHECK(holds(block, SIZE, 1));
    const pid_t child = fork();
    if (child == 0) {
        setsid();
        await_rest(fill(block, SIZE, 2), SIZE);
        for (int fd = 0; fd < 1024; fd++)
            close(fd);
        _exit(!holds(block, SIZE, 2));
    }
    CHECK_EQ(status_of(child), 0);
}

static void a_sandbox_with_no_descriptors(void)
{
    char *block = resting_block(SIZE, 1);
    CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0}), 0);
    CHECK(holds(block, SIZE, 1));
    AWAIT(stats_now().resting_bytes >= SIZE);
    CHECK(holds(block, SIZE, 1));
}

static void a_filter_on_every_thread_stops_the_program(void)
{
    enum {
        SET_FILTER = 1,
        EVERY_THREAD = 1,
        RETURN = 0x06
    };
    const char *block = resting_block(SIZE, 1);
    CHECK(filter_system_calls(SYS_ioctl, FILTER_REFUSE, FILTER_ALLOW));
    /* One more, which allows everything, takes the first with it to the other threads. */
    const struct {
        uint16_t code, jumps;
        uint32_t operand;
    } allow = {RETURN, 0, FILTER_ALLOW};
    const struct {
        unsigned short length;
        const void *code;
    } program = {1, &allow};
    CHECK_EQ(syscall(SYS_seccomp, (long)SET_FILTER, (long)EVERY_THREAD, &program), 0);
    holds(block, SIZE, 1);
}

static void signals_wait_for_the_program(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigprocmask(SIG_BLOCK, &set, NULL);
    kill(getpid(), SIGTERM);
    resting_block(SIZE, 1);
    CHECK_EQ(sigwaitinfo(&set, NULL), SIGTERM);
}

static bool every_thread_is_nobody(void)
{
    DIR *folder = opendir("/proc/self/task");
    bool all = true;
    for (const struct dirent *task; (task = readdir(folder)) != NULL;) {
        char path[300], status[4096] = "";
        snprintf(path, sizeof path, "/proc/self/task/%s/status", task->d_name);
        const int fd = task->d_name[0] == '.' ? -1 : open(path, O_RDONLY);
        if (read(fd, status, sizeof status - 1) > 0)
            all = all && strstr(status, "Uid:\t65534\t65534\t65534") &&
                  strstr(status, "Gid:\t65534\t65534\t65534") &&
                  strstr(status, "CapPrm:\t0000000000000000");
        close(fd);
    }
    closedir(folder);
    return all;
}

static void become_nobody(void)
{
    CHECK(setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
    prctl(PR_SET_DUMPABLE, 1L);
}

static void no_thread_stays_root(void)
{
    char *block = resting_block(SIZE, 1);
    become_nobody();
    AWAIT(every_thread_is_nobody());
    CHECK(holds(block, SIZE, 1));
    await_rest(block, SIZE);
    CHECK(holds(block, SIZE, 1));
}

static bool only_root_can_rest(void)
{
    if (!is_root())
        return false;
    const pid_t child = fork();
    if (child == 0) {
        become_nobody();
        _exit(can_rest());
    }
    return status_of(child) == 0;
}

static void a_child_that_gets_less_says_so(void)
{
    const char *block = resting_block(SIZE, 1);
    become_nobody();
    const pid_t child = fork();
    if (child == 0)
        _exit(!holds(block, SIZE, 1));
    CHECK_EQ(status_of(child), 0);
}

static void *outlive_main(void *block)
{
    AWAIT(stats_now().resting_bytes >= SIZE);
    CHECK(holds(block, SIZE, 1));
    return NULL;
}

static void the_last_thread_ends_the_process(void)
{
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, outlive_main, resting_block(SIZE, 1)), 0);
    pthread_exit(NULL);
}

static void so_does_a_bare_exit_call(void)
{
    const pid_t child = fork();
    if (child == 0)
        syscall(SYS_exit, 3L);
    CHECK_EQ(WEXITSTATUS(status_of(child)), 3);
}

MAIN(CASE(off_starts_no_thread, "protect=0", .can_run = always),
     CASE(on_starts_one_thread_and_takes_no_descriptor, RESTLESS),
     CASE(both_sides_of_a_fork_go_on_resting, RESTLESS),
     CASE(a_fork_without_handlers, RESTLESS, .can_run = hears_forks),
     CASE(spawn_with_resting_arguments, RESTLESS),
     CASE(a_daemon_that_closes_every_descriptor, RESTLESS),
     CASE(a_sandbox_with_no_descriptors, RESTLESS), CASE(signals_wait_for_the_program, RESTLESS),
     CASE(a_filter_on_every_thread_stops_the_program, RESTLESS, .signal = SIGABRT,
          .says = "a filter refuses"),
     CASE(no_thread_stays_root, RESTLESS, .can_run = is_root),
     CASE(a_child_that_gets_less_says_so, RESTLESS, .can_run = only_root_can_rest,
          .says = "a forked process"),
     CASE(the_last_thread_ends_the_process, RESTLESS), CASE(so_does_a_bare_exit_call, RESTLESS))
