/* The rrmm command: picks a subcommand, and gives them all one way to print messages and to parse
 * options. */
#include "cli/cli.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const rr_command_t *const commands[] = {
    &rr_run_command,    &rr_protect_command, &rr_status_command,
    &rr_inject_command, &rr_store_command,   &rr_info_command,
};

static const rr_command_t *current;
static char full_name[32] = "rrmm";

/* One write, so that the line is not interleaved with the output of a running program. */
static void say(const char *format, va_list arguments, const char *reason)
{
    char message[8192];
    vsnprintf(message, sizeof message, format, arguments);
    fprintf(stderr, "%s: %s%s%s\n", full_name, message, *reason != '\0' ? ": " : "", reason);
}

void rr_cli_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments, "");
    va_end(arguments);
}

void rr_cli_usage_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments, "");
    va_end(arguments);
    fprintf(stderr, "Try '%s --help'.\n", full_name);
    exit(RR_EXIT_USAGE);
}

void rr_cli_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments, strerror(errno));
    va_end(arguments);
    exit(RR_EXIT_TROUBLE);
}

static int finish(int status)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        rr_cli_fail("cannot write to standard output");
    return status;
}

static void print_commands(void)
{
    puts("Usage: rrmm COMMAND [ARGUMENT...]\n"
         "       rrmm --help | --version\n");
    for (size_t i = 0; i < RR_COUNT(commands); i++)
        printf("  %-8s %s\n", commands[i]->name, commands[i]->summary);
    puts("\n'rrmm COMMAND --help' tells more, and 'man rrmm' the rest.");
}

static void handle_help(const char *argument)
{
    if (argument == NULL || (strcmp(argument, "--help") != 0 && strcmp(argument, "-h") != 0))
        return;
    if (current != NULL)
        fputs(current->help, stdout);
    else
        print_commands();
    exit(finish(EXIT_SUCCESS));
}

int rr_cli_option(int argc, char **argv, const struct option *options)
{
    const char *argument = argv[optind];
    handle_help(argument);
    const int option = getopt_long(argc, argv, "+:", options, NULL);
    if (option == ':')
        rr_cli_usage_error("%s needs a value", argument);
    if (option == '?')
        rr_cli_usage_error("bad option '%s'", argument);
    return option;
}

uint64_t rr_cli_number(const char *option, const char *text, uint64_t min, uint64_t max)
{
    char *end;
    errno = 0;
    const uint64_t number = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end != '\0' || errno != 0 || number < min || number > max)
        rr_cli_usage_error("--%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
                           option, min, max, text);
    return number;
}

void *rr_cli_grow(void *array, size_t count, size_t *capacity, size_t item_size)
{
    if (count < *capacity)
        return array;
    *capacity = 2 * count + 1;
    void *larger = reallocarray(array, *capacity, item_size);
    if (larger == NULL)
        rr_cli_fail("cannot allocate");
    return larger;
}

char **rr_cli_program(int argc, char **argv)
{
    if (optind >= argc)
        rr_cli_usage_error("no program to run");
    return argv + optind;
}

void rr_cli_exec(char **program)
{
    execvp(program[0], program);
    const int error = errno;
    rr_cli_say("cannot run '%s': %s", program[0], strerror(error));
    _exit(error == ENOENT ? RR_EXIT_NOT_FOUND : RR_EXIT_CANNOT_RUN);
}

int main(int argc, char **argv)
{
    if (argc < 2)
        rr_cli_usage_error("no command given");
    handle_help(strcmp(argv[1], "help") == 0 ? "--help" : argv[1]);
    if (strcmp(argv[1], "--version") == 0) {
        puts(PACKAGE_STRING);
        return finish(EXIT_SUCCESS);
    }
    for (size_t i = 0; i < RR_COUNT(commands); i++) {
        if (strcmp(argv[1], commands[i]->name) == 0) {
            current = commands[i];
            snprintf(full_name, sizeof full_name, "rrmm %s", current->name);
            handle_help(argv[2]);
            return finish(current->run(argc - 1, argv + 1));
        }
    }
    rr_cli_usage_error("unknown %s '%s'", argv[1][0] == '-' ? "option" : "command", argv[1]);
}
