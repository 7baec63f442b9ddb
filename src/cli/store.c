/* rrmm store: manages a store from the shell. An action that writes reads all of its input before
 * it opens the store, and one that reads takes no lock, so a pipeline may use a store twice. */
#include "cli/cli.h"
#include "cli/store-names.h"
#include "malloc/options.h"
#include "os/file.h"

#include <errno.h>
#include <inttypes.h>
#include <rrmm/store.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    EXIT_REPAIRED = 3,
    EXIT_DAMAGED = 4
};

/* A store that `put` makes has room for this many values like the first, and at least this size. */
enum {
    DEFAULT_VALUES = 4,
    DEFAULT_SIZE = 1 << 20
};

enum {
    LIVE_READER = RRMM_STORE_RDONLY | RRMM_STORE_LIVE
};

typedef struct {
    char *bytes;
    size_t size;
} buffer_t;

typedef struct {
    const char *path;
    char **names; /* the operands after FILE, up to NULL */
    bool is_long, is_null, repaired;
    size_t size; /* that was asked for, or 0 */
    buffer_t input;
    rrmm_store_t *store;
} job_t;

static const char *explain(int error)
{
    static const struct {
        int error;
        const char *text;
    } reasons[] = {
        {EBADMSG, "damaged beyond repair"},
        {ENODATA, "the file is truncated"},
        {EMEDIUMTYPE, "not a store"},
        {ENOTSUP, "the store has a newer format than this rrmm reads"},
        {EBUSY, "the store is in use"},
        {EAGAIN, "its writer leaves no moment to read, and grants no snapshot"},
        {ENODEV, "its file system cannot map a file for writing, as a store needs"},
        {ESTALE, "the file was removed or replaced meanwhile"},
        {EEXIST, "that name belongs to a plain block"},
    };
    for (size_t i = 0; i < RR_COUNT(reasons); i++)
        if (reasons[i].error == error)
            return reasons[i].text;
    return strerror(error);
}

/* Reports an error with the store, or with the object `name`, and returns the exit status. */
static int status_of(const job_t *job, const char *name, int error)
{
    if (error == 0)
        return job->repaired ? EXIT_REPAIRED : EXIT_SUCCESS;
    if (name == NULL)
        rr_cli_say("%s: %s", job->path, explain(error));
    else
        rr_cli_say("%s: '%s': %s", job->path, rr_cli_escaped(name),
                   error == ENOENT   ? "no such object"
                   : error == ENOSPC ? "the store is full; 'rrmm store grow' enlarges it"
                                     : explain(error));
    return error == EBADMSG || error == ENODATA ? EXIT_DAMAGED : EXIT_FAILURE;
}

static int print_entry(void *data, const rrmm_store_entry_t *entry)
{
    const job_t *job = data;
    if (job->is_long)
        fprintf(stdout, "%s\t%zu\t", entry->kind == RRMM_STORE_VALUE ? "value" : "block",
                entry->size);
    fputs(job->is_null ? entry->name : rr_cli_escaped(entry->name), stdout);
    fputc(job->is_null ? '\0' : '\n', stdout);
    return 0;
}

static int list(job_t *job)
{
    return status_of(job, NULL, rrmm_store_list(job->store, print_entry, job));
}

/* The writer may replace the value between two calls. */
static int fetch_value(rrmm_store_t *store, const char *name, buffer_t *copy)
{
    size_t capacity = 0;
    int error;
    while ((error = rrmm_store_get(store, name, copy->bytes, capacity, &copy->size)) == ERANGE) {
        free(copy->bytes);
        capacity = copy->size;
        copy->bytes = malloc(capacity);
        if (copy->bytes == NULL)
            rr_cli_fail("cannot hold the value in memory");
    }
    return error;
}

static int get(job_t *job)
{
    buffer_t copy = {0};
    int error = fetch_value(job->store, *job->names, &copy);
    void *bytes = copy.bytes;
    if (error == EINVAL)
        error = rrmm_store_find(job->store, *job->names, &bytes, &copy.size);
    if (error == 0 && copy.size != 0 && fwrite(bytes, 1, copy.size, stdout) != copy.size)
        rr_cli_fail("cannot write to standard output");
    free(copy.bytes);
    return status_of(job, *job->names, error);
}

static int put(job_t *job)
{
    rrmm_store_stats_t stats;
    if (job->size != 0 && rrmm_store_stats(job->store, &stats) == 0 && stats.size != job->size)
        rr_cli_say("%s: the store exists, so --size is ignored; 'rrmm store grow' enlarges it",
                   job->path);
    return status_of(job, *job->names,
                     rrmm_store_put(job->store, *job->names, job->input.bytes, job->input.size));
}

static int worse(int status, int other)
{
    return other > status ? other : status;
}

static int remove_all(job_t *job)
{
    int status = EXIT_SUCCESS;
    for (char **name = job->names; *name != NULL; name++)
        status = worse(status, status_of(job, *name, rrmm_store_remove(job->store, *name)));
    return status;
}

static int rename_one(job_t *job)
{
    return status_of(job, job->names[0],
                     rrmm_store_rename(job->store, job->names[0], job->names[1]));
}

static int backup(job_t *job)
{
    const char *copy = *job->names;
    const int error = rrmm_store_backup(job->store, copy);
    if (error == 0 || error == EBADMSG || error == ENODATA || error == EAGAIN || error == ESTALE)
        return status_of(job, NULL, error);
    rr_cli_say("%s: %s", copy,
               error == EINVAL ? "that is the store itself, or no regular file" : explain(error));
    return EXIT_FAILURE;
}

static int name_if_damaged(void *data, const rrmm_store_entry_t *entry)
{
    const job_t *job = data;
    buffer_t copy = {0};
    if (fetch_value(job->store, entry->name, &copy) == EBADMSG)
        status_of(job, entry->name, EBADMSG);
    free(copy.bytes);
    return 0;
}

static int print_report(job_t *job, int error, const rrmm_store_report_t *report,
                        const char *verdict)
{
    if (error != 0 && error != EBADMSG)
        return status_of(job, NULL, error);
    job->repaired = report->corrected != 0;
    fprintf(stdout, "%s: %s (%" PRIu64 " corrected, %" PRIu64 " beyond repair)\n", job->path,
            error != 0      ? "damaged"
            : job->repaired ? verdict
                            : "clean",
            report->corrected, report->uncorrectable);
    if (report->change_lost)
        rr_cli_say("%s: the log was damaged, so the last change may be lost", job->path);
    if (report->lost != 0)
        rr_cli_say("%s: objects lost with their names: %" PRIu64, job->path, report->lost);
    if (error == 0)
        return status_of(job, NULL, 0);
    rrmm_store_list(job->store, name_if_damaged, job);
    return EXIT_DAMAGED;
}

static int check(job_t *job)
{
    rrmm_store_report_t report = {0};
    return print_report(job, rrmm_store_check(job->store, &report), &report, "repairable");
}

static int scrub(job_t *job)
{
    rrmm_store_report_t report = {0};
    const int error = rrmm_store_scrub(job->store, &report);
    /* Opening has already repaired the header, and only the statistics count that. */
    rrmm_store_stats_t stats = {.corrected = report.corrected};
    rrmm_store_stats(job->store, &stats);
    report.corrected = stats.corrected;
    if (report.rebuilt)
        rr_cli_say("%s: the bookkeeping has been rebuilt", job->path);
    return print_report(job, error, &report, "repaired");
}

static int print_stats(job_t *job)
{
    rrmm_store_stats_t stats;
    const int error = rrmm_store_stats(job->store, &stats);
    if (error == 0)
        fprintf(stdout, "size\t%zu\ncapacity\t%zu\nused\t%zu\nobjects\t%zu\nversion\t%" PRIu64 "\n",
                stats.size, stats.capacity, stats.used, stats.objects, stats.version);
    return status_of(job, NULL, error);
}

static size_t parse_size(const char *text)
{
    size_t size;
    if (!rr_parse_size(text, strlen(text), &size) || size < RRMM_STORE_SIZE_MIN)
        rr_cli_usage_error("a size is at least 16K, such as 64M, not '%s'", text);
    return size;
}

static int grow(job_t *job)
{
    const int error = rrmm_store_grow(job->path, parse_size(*job->names));
    if (error != EINVAL)
        return status_of(job, NULL, error);
    rr_cli_say("%s: the store is larger than that, and cannot shrink", job->path);
    return EXIT_FAILURE;
}

static int upgrade(job_t *job)
{
    const int error = rrmm_store_upgrade(job->path);
    if (error != EMLINK && error != EXDEV && error != EPERM)
        return status_of(job, NULL, error);
    rr_cli_say("%s: an upgrade puts a new file in its place, but %s", job->path,
               error == EMLINK  ? "it has other hard links"
               : error == EXDEV ? "it is a mount point, or is named by a descriptor"
                                : "this user cannot give that the same owner and attributes");
    return EXIT_FAILURE;
}

static int create(job_t *job)
{
    if (*job->names != NULL)
        job->size = parse_size(*job->names);
    if (access(job->path, F_OK) == 0) {
        rr_cli_say("%s: %s", job->path, strerror(EEXIST));
        return EXIT_FAILURE;
    }
    const int error = rrmm_store_open(&job->store, job->path,
                                      job->size != 0 ? job->size : DEFAULT_SIZE, RRMM_STORE_CREATE);
    return status_of(job, NULL, error != 0 ? error : rrmm_store_close(job->store));
}

static void read_input(buffer_t *input)
{
    for (size_t capacity = 0; !feof(stdin);) {
        input->bytes = rr_cli_grow(input->bytes, input->size, &capacity, 1);
        input->size += fread(input->bytes + input->size, 1, capacity - input->size, stdin);
        if (ferror(stdin))
            rr_cli_fail("cannot read standard input");
    }
}

typedef struct {
    const char *name, *operands;
    int min, max; /* operands after FILE */
    bool takes_names, opens_itself;
    unsigned flags;
    int (*run)(job_t *job);
    const struct option *options;
} action_t;

static const struct option no_options[] = {{0}};
static const struct option list_options[] = {
    {"long", no_argument, NULL, 'l'}, {"null", no_argument, NULL, '0'}, {0}};
static const struct option size_options[] = {{"size", required_argument, NULL, 's'}, {0}};

static const action_t actions[] = {
    {"create", "FILE [SIZE]", 0, 1, .opens_itself = true, .run = create, size_options},
    {"list", "FILE", 0, 0, .flags = LIVE_READER, list, list_options},
    {"get", "FILE NAME", 1, 1, true, .flags = LIVE_READER, get, no_options},
    {"put", "FILE NAME, and the value on standard input", 1, 1, true, .flags = RRMM_STORE_CREATE,
     put, size_options},
    {"rename", "FILE FROM TO", 2, 2, true, .run = rename_one, no_options},
    {"remove", "FILE NAME...", 1, INT32_MAX, true, .run = remove_all, no_options},
    {"backup", "FILE COPY", 1, 1, .flags = LIVE_READER, backup, no_options},
    {"check", "FILE", 0, 0, .flags = LIVE_READER, check, no_options},
    {"scrub", "FILE", 0, 0, .run = scrub, no_options},
    {"stats", "FILE", 0, 0, .flags = LIVE_READER, print_stats, no_options},
    {"grow", "FILE SIZE", 1, 1, .opens_itself = true, .run = grow, no_options},
    {"upgrade", "FILE", 0, 0, .opens_itself = true, .run = upgrade, no_options},
};

static const action_t *find_action(const char *name)
{
    if (name == NULL)
        rr_cli_usage_error("no action given");
    for (size_t i = 0; i < RR_COUNT(actions); i++)
        if (strcmp(name, actions[i].name) == 0)
            return &actions[i];
    rr_cli_usage_error("unknown action '%s'", name);
}

static void read_arguments(job_t *job, const action_t *action, int argc, char **argv)
{
    for (int option; (option = rr_cli_option(argc, argv, action->options)) != -1;) {
        job->is_long |= option == 'l';
        job->is_null |= option == '0';
        if (option == 's')
            job->size = parse_size(optarg);
    }
    const int count = argc - optind - 1;
    if (count < action->min || count > action->max)
        rr_cli_usage_error("%s takes %s", action->name, action->operands);
    job->path = argv[optind];
    job->names = argv + optind + 1;
    for (char **name = job->names; *name != NULL && action->takes_names; name++)
        if (**name == '\0' || strlen(*name) > RRMM_STORE_NAME_MAX)
            rr_cli_usage_error("a name has 1 to %d bytes", RRMM_STORE_NAME_MAX);
}

static int run_on_open_store(job_t *job, const action_t *action)
{
    const size_t ample = rr_min(job->input.size, SIZE_MAX / DEFAULT_VALUES) * DEFAULT_VALUES;
    const size_t size = job->size != 0 ? job->size : rr_max(DEFAULT_SIZE, ample);
    const int error = rrmm_store_open(&job->store, job->path, size, action->flags);
    if (error != 0)
        return status_of(job, NULL, error);
    const int status = action->run(job);
    const int closing = rrmm_store_close(job->store);
    return closing != 0 ? status_of(job, NULL, closing) : status;
}

/* A locked range means that a writer, or a live reader waiting for a snapshot, has the store
 * open. */
static void drop_cache_if_unused(const char *path)
{
    rr_file_t file;
    if (rr_file_open(&file, path, RR_FILE_READ_UNLOCKED) != 0)
        return;
    if (rr_file_find_range(&file, (rr_file_range_t){1, INT64_MAX}).start == 0)
        rr_file_drop_cache(&file);
    rr_file_close(&file);
}

static int run(int argc, char **argv)
{
    job_t job = {0};
    const action_t *action = find_action(argv[1]);
    read_arguments(&job, action, argc - 1, argv + 1);
    if (action->run == put)
        read_input(&job.input);
    if (action->run == check) /* so that it reads from the disk, as far as a reader can */
        drop_cache_if_unused(job.path);
    signal(SIGPIPE, SIG_IGN);
    const int status = action->opens_itself ? action->run(&job) : run_on_open_store(&job, action);
    free(job.input.bytes);
    return status;
}

const rr_command_t rr_store_command = {
    .name = "store",
    .summary = "look after a store",
    .help =
        "Usage: rrmm store ACTION [OPTION...] FILE [OPERAND...]\n"
        "\n"
        "  create FILE [SIZE]            make an empty store, of 1M unless SIZE says otherwise\n"
        "  list [--long] [--null] FILE   print the names; with kind and size; raw, for xargs -0\n"
        "  get FILE NAME                 copy an object to standard output\n"
        "  put [--size=SIZE] FILE NAME   set a value from standard input; makes a missing FILE\n"
        "  rename FILE FROM TO           rename an object, in place of any other named TO\n"
        "  remove FILE NAME...           remove objects\n"
        "  backup FILE COPY              copy the store as of one moment; swap them to restore\n"
        "  check FILE                    verify everything, and write nothing\n"
        "  scrub FILE                    verify everything, and repair it\n"
        "  stats FILE                    print the size, room, number of objects and format\n"
        "  grow FILE SIZE                enlarge the store to SIZE, such as 64M\n"
        "  upgrade FILE                  move to the newest format, which 1.0 and 1.1 cannot open\n"
        "\n"
        "list, get, backup, check and stats also work on a store that is in use.\n"
        "Exit status: 0 done or clean, 1 failed, 2 bad usage, 3 repaired (check: repairable),\n"
        "4 damaged beyond repair. 'man rrmm-store' tells the rest.\n",
    .run = run,
};
