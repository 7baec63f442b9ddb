/* Runs each case of a test in a protected process of its own, all at once. */
#ifndef TEST_PROTECTED_H
#define TEST_PROTECTED_H

#include "await.h"
#include "flip.h"
#include "tracking.h"

#include <rrmm/malloc.h>

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>

#define GROUP (16 * PAGE) /* of pages that share parity */
#define MIB   ((size_t)1 << 20)
#define QUICK "protect=1,protect_idle=0,protect_cpu=30"
#define CODE  "protect=code,protect_cpu=30"

/* For a condition that costs more than a few system calls. */
#define AWAIT_SLOWLY(condition)                                                                    \
    for (int looks_ = 0; !(condition); usleep(20000))                                              \
    (++looks_ < 6000 ? (void)0 : check_failed(__FILE__, __LINE__, #condition))

typedef struct {
    const char *name;
    void (*function)(void);
    const char *options;
    int signal;                 /* that must end it, or 0 for a status of 0 */
    const char *says;           /* in its one line on standard error, or NULL for silence */
    const char *(*lacks)(void); /* gives what it needs and does not have, or NULL */
} case_t;

#define CASE(function_, ...)                                                                       \
    {                                                                                              \
        .name = #function_, .function = function_, .options = __VA_ARGS__                          \
    }

static inline const char *lacks_nothing(void)
{
    return NULL;
}

static inline const char *lacks_tracking(void)
{
    return kernel_tracks_writes() ? NULL : NO_TRACKING;
}

static inline const char *lacks_root(void)
{
    return geteuid() != 0 ? "only root can" : lacks_tracking();
}

static inline rrmm_stats_t stats_now(void)
{
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats;
}

static inline int status_of(pid_t child)
{
    int status;
    CHECK_GE(child, 1);
    CHECK_EQ(waitpid(child, &status, 0), child);
    return status;
}

/* What `rrmm status --json` prints of this process. */
static inline const char *status_text(void)
{
    static char text[2048];
    char command[PATH_MAX], pid[16];
    char *const arguments[] = {command, "status", "--json", pid, NULL}, *const nothing[] = {NULL};
    posix_spawn_file_actions_t actions;
    int ends[2];
    pid_t child;

    snprintf(command, sizeof command, "%s/rrmm", getenv("top_builddir"));
    snprintf(pid, sizeof pid, "%d", (int)getpid());
    CHECK_EQ(pipe2(ends, O_CLOEXEC), 0);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    CHECK_EQ(posix_spawn(&child, command, &actions, NULL, arguments, nothing), 0);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    const ssize_t length = read(ends[0], text, sizeof text - 1);
    close(ends[0]);
    CHECK(status_of(child) == 0 && length > 0);
    text[length] = '\0';
    return text;
}

static inline uint64_t figure(const char *name)
{
    char key[64];

    snprintf(key, sizeof key, "\"%s\":", name);
    const char *const found = strstr(status_text(), key);
    CHECK(found != NULL);
    return strtoull(found + strlen(key), NULL, 10);
}

static inline void await_passes(unsigned count)
{
    const uint64_t end = figure("checked_bytes") + count * figure("resident_bytes");

    AWAIT_SLOWLY(figure("checked_bytes") >= end);
}

static inline bool is_stopped(pid_t pid)
{
    char text[256] = "";

    snprintf(text, sizeof text, "/proc/%d/stat", (int)pid);
    const int fd = open(text, O_RDONLY);
    CHECK(read(fd, text, sizeof text - 1) > 0);
    close(fd);
    return strstr(text, ") T ") != NULL;
}

/* Damage that is done between these two comes at one moment for the monitor. */
static inline pid_t pause_monitor(void)
{
    const pid_t monitor = (pid_t)figure("monitor_pid");

    CHECK_EQ(kill(monitor, SIGSTOP), 0);
    AWAIT(is_stopped(monitor));
    return monitor;
}

static inline void resume_monitor(pid_t monitor)
{
    CHECK_EQ(kill(monitor, SIGCONT), 0);
}

static inline char *map(size_t size)
{
    char *const start =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    CHECK(start != MAP_FAILED);
    return start;
}

/* A whole round lies between the arming of two pages that are written in turn. */
static inline void await_round(void)
{
    char *const pages = map(2 * PAGE);

    for (size_t i = 0; i < 2; i++) {
        *(volatile char *)(pages + i * PAGE) = 1;
        AWAIT(is_armed(pages + i * PAGE, PAGE));
    }
    CHECK_EQ(munmap(pages, 2 * PAGE), 0);
}

static inline void await_cover(const volatile void *start, size_t size)
{
    AWAIT_SLOWLY(is_armed(start, size));
    await_round();
    await_passes(2);
}

/* Every word depends on the seed and its place. */
static inline uint64_t word_at(uint64_t seed, size_t offset)
{
    return (seed * 2 + 1) * UINT64_C(0x9E3779B97F4A7C15) + offset * UINT64_C(0x100000001B3);
}

static inline char *fill(void *block, size_t size, uint64_t seed)
{
    CHECK(block != NULL);
    for (size_t i = 0; i < size / 8; i++)
        ((volatile uint64_t *)block)[i] = word_at(seed, i * 8);
    return block;
}

static inline bool holds(const volatile void *block, size_t size, uint64_t seed)
{
    for (size_t i = 0; i < size / 8; i++)
        if (((const volatile uint64_t *)block)[i] != word_at(seed, i * 8))
            return false;
    return true;
}

/* A filled block that starts a group, and is covered. */
static inline char *covered_block(size_t size, uint64_t seed)
{
    char *const block = fill(aligned_alloc(GROUP, size), size, seed);

    await_cover(block, size);
    return block;
}

/* Shows that protection is at work on a covered block. */
static inline void check_repair(const volatile char *block, size_t size, uint64_t seed)
{
    const uint64_t corrected = stats_now().corrected;
    const pid_t monitor = pause_monitor();

    flip(block + size / 2 + 77, 0x10);
    CHECK(!holds(block, size, seed));
    resume_monitor(monitor);
    AWAIT(stats_now().corrected == corrected + 1);
    CHECK(holds(block, size, seed));
}

/* Gives the monitor time to do harm, and checks that it has found no fault. */
static inline void check_no_faults(void)
{
    await_passes(4);
    CHECK_EQ(figure("corrected"), 0);
    CHECK_EQ(figure("uncorrectable"), 0);
}

static inline pid_t start_case(const char *program, const case_t *one)
{
    const pid_t child = fork();

    if (child == 0) {
        dup2(open(one->name, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666), STDERR_FILENO);
        for (int fd = STDERR_FILENO + 1; fd < 1024; fd++)
            close(fd);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        setenv("RRMM_OPTIONS", one->options, 1);
        execl(program, program, one->name, (char *)NULL);
        _exit(EXIT_FAILURE);
    }
    return child;
}

static inline bool has_ended_well(const case_t *one, pid_t child)
{
    const int status = status_of(child), fd = open(one->name, O_RDONLY);
    char said[1024] = "";
    const ssize_t length = read(fd, said, sizeof said - 1);
    const bool is_right =
        (one->signal != 0 ? WIFSIGNALED(status) && WTERMSIG(status) == one->signal : status == 0) &&
        (one->says == NULL ? length == 0
                           : strstr(said, one->says) && strchr(said, '\n') == said + length - 1);

    close(fd);
    if (!is_right)
        printf("status %#x, and it said: %s\n", (unsigned)status, said);
    return is_right;
}

/* ONLY_CASE in the environment picks one. A case needs write tracking unless it says otherwise. */
static inline int run_cases(char **argv, const case_t *cases, size_t count)
{
    const char *const only = argv[1] != NULL ? argv[1] : getenv("ONLY_CASE");
    pid_t children[64] = {0};

    if (is_emulated())
        skip_test("the emulator's /proc is not the program's");
    for (size_t i = 0; i < count; i++) {
        const char *lack;

        if (only != NULL && strcmp(only, cases[i].name) != 0)
            continue;
        if (argv[1] != NULL)
            cases[i].function();
        else if ((lack = cases[i].lacks != NULL ? cases[i].lacks() : lacks_tracking()) != NULL)
            printf("UNSUPPORTED: %s (%s)\n", cases[i].name, lack);
        else
            children[i] = start_case(argv[0], &cases[i]);
        fflush(stdout);
    }
    for (size_t i = 0; i < count; i++)
        if (children[i] != 0)
            report_case(has_ended_well(&cases[i], children[i]) ? "PASS" : "FAIL", cases[i].name);
    return 0;
}

#define MAIN(...)                                                                                  \
    int main(int argc, char **argv)                                                                \
    {                                                                                              \
        static const case_t cases[] = {__VA_ARGS__};                                               \
        (void)argc;                                                                                \
        return run_cases(argv, cases, sizeof cases / sizeof *cases);                               \
    }

#endif
