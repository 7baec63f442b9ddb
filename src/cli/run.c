/* rrmm run: executes a program with librrmm-malloc preloaded. */
#include "cli/cli.h"
#include "cli/preloadable.h"
#include "cli/protect/attach.h"
#include "malloc/options.h"
#include "os/error-stream.h"
#include "protect/client.h"
#include "protect/tree.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LIBRARY "librrmm-malloc.so.1"

/* Sets the variable `name` to `first` and `second`, joined by `separator`. Either may be NULL or
 * empty. */
static void set_list(const char *name, const char *first, char separator, const char *second)
{
    const bool has_first = first != NULL && *first != '\0';
    const bool has_second = second != NULL && *second != '\0';
    char *list;
    if (asprintf(&list, "%s%.*s%s", has_first ? first : "", has_first && has_second, &separator,
                 has_second ? second : "") < 0 ||
        setenv(name, list, 1) != 0)
        rr_cli_fail("cannot set %s", name);
    free(list);
}

/* A later item wins, so the command line overrides the environment. */
static void add_setting(const char *item)
{
    set_list("RRMM_OPTIONS", getenv("RRMM_OPTIONS"), ',', item);
}

static void add_number(const char *key, uint64_t number)
{
    char item[sizeof "profile_signal=18446744073709551615"];
    snprintf(item, sizeof item, "%s=%" PRIu64, key, number);
    add_setting(item);
}

/* For an option whose value is `word` or nothing, which means 1. */
static void add_switch(const char *key, const char *word, const char *value)
{
    if (*value != '\0' && strcmp(value, word) != 0)
        rr_cli_usage_error("--%s takes %s or nothing, not '%s'", key, word, value);
    char item[sizeof "protect=code"];
    snprintf(item, sizeof item, "%s=%s", key, *value != '\0' ? word : "1");
    add_setting(item);
}

static void add_realtime(const char *text)
{
    size_t size;
    if (!rr_parse_size(text, strlen(text), &size) || size == 0)
        rr_cli_usage_error("--realtime takes a size such as 256M, not '%s'", text);
    add_number("realtime", size);
}

/* The name is made absolute, as the program and its children may change directory. Returns the
 * item, from malloc. */
static char *add_file(const char *option, const char *key, const char *file)
{
    if (*file == '\0')
        rr_cli_usage_error("--%s takes the name of a file", option);
    char directory[PATH_MAX] = "", *item;
    if (*file != '/' && getcwd(directory, sizeof directory) == NULL)
        rr_cli_fail("cannot find the current directory");
    if (asprintf(&item, "%s=%s%s%s", key, directory, *file != '/' ? "/" : "", file) < 0)
        rr_cli_fail("cannot allocate");
    if (strchr(item, ',') != NULL)
        rr_cli_usage_error("--%s takes no path with a comma: '%s'", option, strchr(item, '=') + 1);
    add_setting(item);
    return item;
}

static void add_log(const char *file)
{
    if (strcmp(file, "syslog") == 0 || strcmp(file, "stderr") == 0)
        add_setting(file[1] == 'y' ? "protect_log=syslog" : "protect_log=stderr");
    else
        free(add_file("protect-log", "protect_log", file));
}

static void add_profile(const char *file)
{
    char *item = add_file("profile", "profile", file);
    add_number("profile_pid", (uint64_t)getpid());

    /* Report an unwritable directory now, and not when the program ends. */
    char *path = strchr(item, '=') + 1;
    strrchr(path, '/')[1] = '\0';
    if (access(path, W_OK | X_OK) != 0)
        rr_cli_fail("cannot write a profile in '%s'", path);
    free(item);
}

static void add_profile_signal(const char *text)
{
    int number;
    if (!rr_parse_signal(text, strlen(text), &number))
        rr_cli_usage_error("--profile-signal takes a spare signal such as USR2, not '%s'", text);
    add_number("profile_signal", (uint64_t)number);
}

/* The directory of this executable, as "/usr/bin" for /usr/bin/rrmm. */
static void find_own_directory(char path[PATH_MAX])
{
    if (realpath("/proc/self/exe", path) != NULL)
        *strrchr(path, '/') = '\0';
    else
        snprintf(path, PATH_MAX, "%s", RR_BINDIR);
}

/* The relative path from bindir to libdir, which stays valid in a staged or moved installation. */
static void find_relative_libdir(char relative[PATH_MAX])
{
    static const char from[] = RR_BINDIR "/", to[] = RR_LIBDIR "/";
    size_t shared = 0, length = 0;
    for (size_t i = 0; from[i] != '\0' && from[i] == to[i]; i++)
        if (from[i] == '/')
            shared = i + 1;
    for (size_t i = shared; from[i] != '\0'; i++)
        if (from[i] != '/' && from[i + 1] == '/')
            length += (size_t)snprintf(relative + length, PATH_MAX - length, "../");
    snprintf(relative + length, PATH_MAX - length, "%s", to + shared);
}

/* Whether `base`/`below` holds the library; if so, `directory` is its canonical path. */
static bool contains_library(const char *base, const char *below, char directory[PATH_MAX])
{
    char path[2 * PATH_MAX + sizeof "//" LIBRARY];
    snprintf(path, sizeof path, "%s/%s/" LIBRARY, base, below);
    if (access(path, R_OK) != 0)
        return false;
    *strrchr(path, '/') = '\0';
    return realpath(path, directory) != NULL;
}

static void preload(void)
{
    char own[PATH_MAX], relative[PATH_MAX], directory[PATH_MAX];
    find_own_directory(own);
    find_relative_libdir(relative);
    if (!contains_library(own, LT_OBJDIR, directory) &&
        !contains_library(own, relative, directory) && !contains_library(RR_LIBDIR, ".", directory))
        rr_cli_fail("cannot find " LIBRARY " in %s/%s or " RR_LIBDIR, own, relative);

    /* The loader splits LD_PRELOAD at colons and spaces, but LD_LIBRARY_PATH at colons only. */
    if (strchr(directory, ':') != NULL) {
        rr_cli_say("cannot preload from %s: the loader takes no path with a colon", directory);
        exit(RR_EXIT_TROUBLE);
    }
    char path[PATH_MAX + sizeof "/" LIBRARY] = LIBRARY;
    if (strchr(directory, ' ') != NULL)
        set_list("LD_LIBRARY_PATH", directory, ':', getenv("LD_LIBRARY_PATH"));
    else
        snprintf(path, sizeof path, "%s/" LIBRARY, directory);
    set_list("LD_PRELOAD", path, ':', getenv("LD_PRELOAD"));
}

/* Returns whether any option was about protection. */
static bool parse_options(int argc, char **argv)
{
    static const struct option options[] = {{"stats", optional_argument, NULL, 's'},
                                            {"check", no_argument, NULL, 'c'},
                                            {"realtime", required_argument, NULL, 'r'},
                                            {"pi", no_argument, NULL, 'i'},
                                            {"protect", optional_argument, NULL, 'p'},
                                            {"protect-cpu", required_argument, NULL, 'u'},
                                            {"protect-log", required_argument, NULL, 'l'},
                                            {"profile", required_argument, NULL, 'f'},
                                            {"profile-signal", required_argument, NULL, 'g'},
                                            {0}};
    bool pi = false, protects = false, logs = false;
    for (int option; (option = rr_cli_option(argc, argv, options)) != -1;) {
        const char *value = optarg != NULL ? optarg : "";
        protects |= option == 'p' || option == 'u' || option == 'l';
        switch (option) {
        case 's':
            add_switch("stats", "json", value);
            break;
        case 'c':
            add_setting("check=1");
            break;
        case 'r':
            add_realtime(value);
            break;
        case 'i':
            add_setting("pi=1");
            pi = true;
            break;
        case 'p':
            add_switch("protect", "code", value);
            break;
        case 'u':
            add_number("protect_cpu", rr_cli_number("protect-cpu", value, 1, 100));
            break;
        case 'l':
            add_log(value);
            logs = true;
            break;
        case 'f':
            add_profile(value);
            break;
        default:
            add_profile_signal(value);
        }
    }
    const char *settings = getenv("RRMM_OPTIONS");
    if (pi && (settings == NULL || strcasestr(settings, "realtime") == NULL))
        rr_cli_usage_error("--pi needs --realtime");
    if (logs && rr_options_parse_quietly(settings).protect.mode == RR_PROTECT_OFF)
        rr_cli_usage_error("--protect-log needs --protect");
    return protects;
}

/* The monitor is started from here, so that it is not a fork of the program. Within a protected
 * process tree, a command with its own protection options starts a new tree. */
static void start_protection(rr_protect_settings_t *settings, bool has_options,
                             rr_preload_t preload)
{
    const bool is_first = has_options || settings->tree.name == 0;
    rr_text_t item = {.fd = -1};

    rr_os_record_stderr();
    if (is_first)
        rr_protect_open_tree(settings);
    const char *const cause = preload == RR_PRELOAD_STATIC ? rr_attach_after_exec(settings) : NULL;
    if (cause != NULL)
        rr_cli_say("cannot protect a static program: %s", cause);
    if (cause != NULL && is_first)
        exit(RR_EXIT_TROUBLE);
    rr_tree_format(&settings->tree, &item);
    if (is_first)
        add_setting(item.buffer);
}

static int run(int argc, char **argv)
{
    const bool has_options = parse_options(argc, argv);
    char **program = rr_cli_program(argc, argv);
    preload();

    const rr_options_t options = rr_options_parse_quietly(getenv("RRMM_OPTIONS"));
    rr_protect_settings_t protection = rr_options_protection(&options);
    const rr_preload_t outcome = rr_preload_outcome(program[0]);
    const bool protects = protection.mode != RR_PROTECT_OFF;
    if (protects)
        start_protection(&protection, has_options, outcome);
    if (outcome == RR_PRELOAD_STATIC || outcome == RR_PRELOAD_STATIC_WITH_RRMM)
        rr_cli_say("warning: '%s' is statically linked, so it keeps its own malloc", program[0]);
    else if (outcome == RR_PRELOAD_PRIVILEGED)
        rr_cli_say("warning: '%s' is set-uid or set-gid, or has capabilities, so it keeps its own "
                   "malloc%s",
                   program[0], protects ? " and is not protected" : "");
    rr_cli_exec(program);
}

const rr_command_t rr_run_command = {
    .name = "run",
    .summary = "run an unmodified program on the allocator",
    .help =
        "Usage: rrmm run [OPTION...] [--] PROGRAM [ARGUMENT...]\n"
        "Runs a dynamically linked program, and its children, on rrmm's malloc.\n\n"
        "  --stats[=json]           print statistics to standard error at exit\n"
        "  --check                  stop at an overflow, a double free or a write after free\n"
        "  --realtime=SIZE          allocate in bounded time from a locked heap, such as 256M\n"
        "  --pi                     give that heap's lock priority inheritance\n"
        "  --protect[=code]         repair bit flips in all its private memory; or in code and\n"
        "                           constants alone\n"
        "  --protect-cpu=PERCENT    the share of one core that this may take; 5 by default\n"
        "  --protect-log=FILE       log each fault to a file, or to syslog\n"
        "  --profile=FILE           write a sampled heap profile for pprof at exit\n"
        "  --profile-signal=SIGNAL  write one at this signal too, such as USR2\n",
    .run = run,
};
