/* Runs each case of a test in a process of its own, so that each starts with a fresh heap and fresh
 * gauges, and a crash or a hang fails that case alone. ONLY_CASE=name runs the cases of one name;
 * CASE_PREFIX goes before each name in the report; THOROUGH=1 adds the slow variants. */
#ifndef TEST_CASES_H
#define TEST_CASES_H

#include "check.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>
#include <sys/wait.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

/* Run `void function(void)`, and `void function(size_t)`. */
#define CASE(function)                run_case(#function, function, NULL, 0)
#define CASE_WITH(function, argument) run_case(#function, NULL, function, argument)

/* Runs a case with one argument, and in a thorough run with all of an array too. */
#define CASE_AMONG(function, argument, array)                                                      \
    run_among(#function, function, argument, array, COUNT(array))

enum {
    CASE_SECONDS = 300 /* a case that takes longer has hung */
};

static int failed_cases;

static inline int child_status(pid_t child)
{
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    return status;
}

static inline void run_case(const char *name, void (*plain)(void), void (*with)(size_t),
                            size_t argument)
{
    const char *only = getenv("ONLY_CASE"), *prefix = getenv("CASE_PREFIX");
    if (only != NULL && strcmp(only, name) != 0)
        return;
    const pid_t child = fork();
    if (child == 0) {
        alarm(CASE_SECONDS);
        plain != NULL ? plain() : with(argument);
        _exit(EXIT_SUCCESS);
    }
    const int status = child_status(child);
    const bool skipped = WIFEXITED(status) && WEXITSTATUS(status) == EXIT_UNSUPPORTED;
    const char *verdict = status == 0 ? "PASS" : skipped ? "UNSUPPORTED" : "FAIL";
    failed_cases += status != 0 && !skipped;
    if (WIFSIGNALED(status))
        fprintf(stderr, "killed by signal %d\n", WTERMSIG(status));

    /* Not through stdout, whose buffer would be in the heap of every later case. */
    fprintf(stderr, "%s: %s%s", verdict, prefix != NULL ? prefix : "", name);
    if (with != NULL)
        fprintf(stderr, " %zu", argument);
    fputc('\n', stderr);
}

static inline bool thorough(void)
{
    return getenv("THOROUGH") != NULL;
}

static inline void run_among(const char *name, void (*with)(size_t), size_t argument,
                             const size_t *others, size_t count)
{
    run_case(name, NULL, with, argument);
    for (size_t i = 0; thorough() && i < count; i++)
        if (others[i] != argument)
            run_case(name, NULL, with, others[i]);
}

/* What main returns. */
static inline int cases_status(void)
{
    return failed_cases == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

#endif
