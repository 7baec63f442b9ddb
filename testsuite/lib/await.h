/* Waits for a condition or for other threads. A test uses these where a sleep would only guess. */
#ifndef TEST_AWAIT_H
#define TEST_AWAIT_H

#include "check.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <sys/syscall.h>

enum {
    AWAIT_POLL_US = 200,
    AWAIT_POLLS = 600000 /* at least two minutes */
};

/* Polls until `condition` holds, and fails the test if it never does. */
#define AWAIT(condition)                                                                           \
    for (long polls_ = 0; !(condition); usleep(AWAIT_POLL_US))                                     \
    (++polls_ < AWAIT_POLLS ? (void)0 : check_failed(__FILE__, __LINE__, "AWAIT(" #condition ")"))

/* The state letter of proc_pid_stat(5), or 0 if the thread has ended. */
static inline int thread_state(long id)
{
    char text[256];

    snprintf(text, sizeof text, "/proc/self/task/%ld/stat", id);
    const int fd = open(text, O_RDONLY);
    if (fd < 0)
        return 0;
    const ssize_t length = read(fd, text, sizeof text - 1);
    close(fd);
    text[length > 0 ? length : 0] = '\0';
    const char *name_end = strrchr(text, ')');
    return name_end != NULL ? name_end[2] : 0;
}

/* Counts the threads besides the caller whose state is not `except`. */
static inline size_t count_other_threads_except(int except)
{
    DIR *tasks = opendir("/proc/self/task");
    const long self = syscall(SYS_gettid);
    size_t count = 0;

    CHECK(tasks != NULL);
    for (const struct dirent *entry; (entry = readdir(tasks)) != NULL;) {
        const long id = strtol(entry->d_name, NULL, 10);
        count += id != 0 && id != self && thread_state(id) != except;
    }
    CHECK_EQ(closedir(tasks), 0);
    return count;
}

/* An emulator has threads of its own, so compare this with an earlier count. */
static inline size_t other_threads(void)
{
    return count_other_threads_except(0);
}

/* Whether all other threads are blocked, as on a lock or a timer. */
static inline bool other_threads_sleep(void)
{
    return count_other_threads_except('S') == 0;
}

#endif
