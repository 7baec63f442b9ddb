/* What the commands of rrmm(1) share: entry points, exit statuses, messages and option parsing. */
#ifndef RR_CLI_H
#define RR_CLI_H

#include "os/compiler.h"

#include <getopt.h>

#define RR_PRINTF_LIKE __attribute__((format(printf, 1, 2)))

/* Apart from the first, these are the statuses of env(1), which few programs use themselves. */
enum {
    RR_EXIT_USAGE = 2,
    RR_EXIT_TROUBLE = 125, /* rrmm itself failed */
    RR_EXIT_CANNOT_RUN = 126,
    RR_EXIT_NOT_FOUND = 127
};

/* A command gets its own name in argv[0], and returns the exit status. `help` is printed for it
 * when its first argument is --help, and by rr_cli_option. */
typedef struct {
    const char *name, *summary, *help;
    int (*run)(int argc, char **argv);
} rr_command_t;

extern const rr_command_t rr_run_command, rr_protect_command, rr_status_command, rr_inject_command,
    rr_store_command, rr_info_command;

/* Prints "rrmm COMMAND: message" and a newline to standard error. */
RR_PRINTF_LIKE void rr_cli_say(const char *format, ...);

/* The same with a pointer to --help, and exits with RR_EXIT_USAGE. */
RR_PRINTF_LIKE _Noreturn void rr_cli_usage_error(const char *format, ...);

/* The same with the text of errno, and exits with RR_EXIT_TROUBLE. */
RR_PRINTF_LIKE _Noreturn void rr_cli_fail(const char *format, ...);

/* The `val` of the next long option, or -1 at "--" or the first operand, which is argv[optind].
 * Exits on --help and on a bad option. */
int rr_cli_option(int argc, char **argv, const struct option *options);

/* The decimal value of `text`, the argument of --`option`; exits with a usage error unless it is in
 * range. */
uint64_t rr_cli_number(const char *option, const char *text, uint64_t min, uint64_t max);

/* Returns `array`, reallocated if necessary to hold one more than its `count` items; or exits. */
void *rr_cli_grow(void *array, size_t count, size_t *capacity, size_t item_size);

/* The operands after the options, as a command line; a usage error if there are none. */
char **rr_cli_program(int argc, char **argv);

/* Executes the program, searching PATH. On failure it prints why, and exits with 126 or 127 as a
 * shell would. */
_Noreturn void rr_cli_exec(char **program);

#endif
