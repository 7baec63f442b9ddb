/* What every C test uses: checks that stop the test, named cases, and seeded random numbers. */
#ifndef TEST_CHECK_H
#define TEST_CHECK_H

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    EXIT_UNSUPPORTED = 77
};

__attribute__((noreturn, unused)) static void check_failed(const char *file, int line,
                                                           const char *what)
{
    fprintf(stderr, "%s:%d: check failed: %s\n", file, line, what);
    _exit(EXIT_FAILURE);
}

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))

/* Compares two integers, and shows both if they fail. */
#define CHECK_OP(a, op, b)                                                                         \
    do {                                                                                           \
        const intmax_t left_ = (intmax_t)(a), right_ = (intmax_t)(b);                              \
        if (!(left_ op right_)) {                                                                  \
            fprintf(stderr, "got %jd against %jd\n", left_, right_);                               \
            check_failed(__FILE__, __LINE__, #a " " #op " " #b);                                   \
        }                                                                                          \
    } while (0)
#define CHECK_EQ(a, b) CHECK_OP(a, ==, b)
#define CHECK_LE(a, b) CHECK_OP(a, <=, b)
#define CHECK_GE(a, b) CHECK_OP(a, >=, b)

static inline void report_case(const char *verdict, const char *name)
{
    printf("%s: %s\n", verdict, name);
    fflush(stdout);
}

/* Runs `void function(void)` as one case with a result of its own. */
#define RUN(function) ((function)(), report_case("PASS", #function))

/* The same where `condition` holds; elsewhere the case is UNSUPPORTED for `reason`. */
#define RUN_IF(condition, reason, function)                                                        \
    ((condition) ? RUN(function) : report_case("UNSUPPORTED", #function " (" reason ")"))

/* Ends the whole test as UNSUPPORTED. */
__attribute__((noreturn, unused)) static void skip_test(const char *reason)
{
    printf("%s\n", reason);
    fflush(stdout);
    _exit(EXIT_UNSUPPORTED);
}

/* Whether the test runs under qemu-user, where limits, faults and resident sizes are qemu's. */
static inline int is_emulated(void)
{
    const char *emulator = getenv("EMULATOR");
    return emulator != NULL && *emulator != '\0';
}

/* SplitMix64: any seed will do. */
static inline uint64_t next_random(uint64_t *state)
{
    uint64_t mixed = *state += UINT64_C(0x9E3779B97F4A7C15);
    mixed = (mixed ^ (mixed >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ (mixed >> 27)) * UINT64_C(0x94D049BB133111EB);
    return mixed ^ (mixed >> 31);
}

static inline size_t random_below(uint64_t *state, size_t limit)
{
    return (size_t)(next_random(state) % limit);
}

#endif
