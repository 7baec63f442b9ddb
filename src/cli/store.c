/* rrmm store: looks after a store from the shell. An action reads all of its input before it opens
 * the store and prints after it has closed it, so two of them in one pipe never meet at the lock.
 */
#include "cli/cli.h"
#include "malloc/options.h"

#include <errno.h>
#include <inttypes.h>
#include <rrmm/store.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    EXIT_REPAIRED = 3,
    EXIT_DAMAGED = 4
};

/* A store that `put` makes has room for this many values like the first, and at least this size. */
enum {
    DEFAULT_VALUES = 4,
    DEFAULT_SIZE = 1 << 20
};

typedef struct {
    char *bytes;
    size_t size;
} buffer_t;

typedef struct {
    const char *path;
    char **names; /* the operands after FILE, up to NULL */
    bool is_long, is_null, repaired;
    size_t size;
    buffer_t input;
    rrmm_store_t *store;
    FILE *out;
} job_t;

/* The length of the printable character at `text`, in ASCII or UTF-8; 0 if there is none. */
static size_t printable_length(const unsigned char *text)
{
    if (*text < 0x80)
        return *text >= ' ' && *text != 0x7F && *text != '\\';
    const size_t length = *text < 0xC2 || *text > 0xF4 ? 0 : 2U + (*text >= 0xE0) + (*text >= 0xF0);
    if (length == 0)
        return 0;
    /* Below these lie the C1 controls, and the overlong forms of any control. */
    const unsigned least = *text == 0xC2 || *text == 0xE0 ? 0xA0 : *text == 0xF0 ? 0x90 : 0x80;
    /* Above these lie the surrogates, and the end of Unicode. */
    const unsigned most = *text == 0xED ? 0x9F : *text == 0xF4 ? 0x8F : 0xBF;
    for (size_t i = 1; i < length; i++)
        if (text[i] < (i == 1 ? least : 0x80) || text[i] > (i == 1 ? most : 0xBF))
            return 0;
    return length;
}

/* The name with C's escapes, in a buffer that the next call reuses. A long one is cut short. */
static const char *escaped(const char *name)
{
    static const char plain[] = "\\\n\r\t", letters[] = "\\nrt";
    static char text[(RRMM_STORE_NAME_MAX + 1) * sizeof "\\377"];
    char *to = text;
    for (const char *from = name; *from != '\0' && from - name < RRMM_STORE_NAME_MAX;) {
        const size_t length = printable_length((const unsigned char *)from);
        const char *special = strchr(plain, *from);
        if (length != 0)
            to = mempcpy(to, from, length);
        else if (special != NULL)
            to += sprintf(to, "\\%c", letters[special - plain]);
        else
            to += sprintf(to, "\\%03o", (unsigned char)*from);
        from += rr_max(length, 1);
    }
    *to = '\0';
    return text;
}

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
        {EEXIST, "that name belongs to a plain block"},
    };
    for (size_t i = 0; i < RR_COUNT(reasons); i++)
        if (reasons[i].error == error)
            return reasons[i].text;
    return strerror(error);
}

/* Tells of an error with the store, or with the object `name`, and gives the exit status. */
static int status_of(const job_t *job, const char *name, int error)
{
    if (error == 0)
        return job->repaired ? EXIT_REPAIRED : EXIT_SUCCESS;
    if (name == NULL)
        rr_cli_say("%s: %s", job->path, explain(error));
    else
        rr_cli_say("%s: '%s': %s", job->path, escaped(name),
                   error == ENOENT   ? "no such object"
                   : error == ENOSPC ? "the store is full; 'rrmm store grow' enlarges it"
                                     : explain(error));
    return error == EBADMSG || error == ENODATA ? EXIT_DAMAGED : EXIT_FAILURE;
}

static int print_entry(void *data, const rrmm_store_entry_t *entry)
{
    const job_t *job = data;
    if (job->is_long)
        fprintf(job->out, "%s\t%zu\t", entry->kind == RRMM_STORE_VALUE ? "value" : "block",
                entry->size);
    fputs(job->is_null ? entry->name : escaped(entry->name), job->out);
    fputc(job->is_null ? '\0' : '\n', job->out);
    return 0;
}

static int list(job_t *job)
{
    return status_of(job, NULL, rrmm_store_list(job->store, print_entry, job));
}

/* Reads an object of either kind, and prints it to `out` unless that is NULL. */
static int fetch(rrmm_store_t *store, const char *name, FILE *out)
{
    void *bytes = NULL, *copy = NULL;
    size_t size = 0;
    int error = rrmm_store_get(store, name, NULL, 0, &size);
    if (error == EINVAL) {
        error = rrmm_store_find(store, name, &bytes, &size);
    } else if (error == ERANGE) {
        bytes = copy = malloc(size);
        error = copy != NULL ? rrmm_store_get(store, name, copy, size, NULL) : ENOMEM;
    }
    if (error == 0 && out != NULL && bytes != NULL)
        fwrite(bytes, 1, size, out);
    free(copy);
    return error;
}

static int get(job_t *job)
{
    return status_of(job, *job->names, fetch(job->store, *job->names, job->out));
}

static int put(job_t *job)
{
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

static int name_if_damaged(void *data, const rrmm_store_entry_t *entry)
{
    const job_t *job = data;
    if (fetch(job->store, entry->name, NULL) == EBADMSG)
        status_of(job, entry->name, EBADMSG);
    return 0;
}

static int conclude(job_t *job, int error, const rrmm_store_report_t *report, const char *verdict)
{
    if (error != 0 && error != EBADMSG)
        return status_of(job, NULL, error);
    job->repaired = report->corrected != 0;
    fprintf(job->out, "%s: %s (%" PRIu64 " corrected, %" PRIu64 " beyond repair)\n", job->path,
            error != 0      ? "damaged"
            : job->repaired ? verdict
                            : "clean",
            report->corrected, report->uncorrectable);
    if (error == 0)
        return status_of(job, NULL, 0);
    rrmm_store_list(job->store, name_if_damaged, job);
    return EXIT_DAMAGED;
}

static int check(job_t *job)
{
    rrmm_store_report_t report;
    return conclude(job, rrmm_store_check(job->store, &report), &report, "repairable");
}

static int scrub(job_t *job)
{
    rrmm_store_report_t report = {0};
    const int error = rrmm_store_scrub(job->store, &report);
    /* Opening has already repaired the header, which only the statistics tell. */
    rrmm_store_stats_t stats = {.corrected = report.corrected};
    rrmm_store_stats(job->store, &stats);
    report.corrected = stats.corrected;
    return conclude(job, error, &report, "repaired");
}

static int print_stats(job_t *job)
{
    rrmm_store_stats_t stats;
    const int error = rrmm_store_stats(job->store, &stats);
    if (error == 0)
        fprintf(job->out, "size\t%zu\ncapacity\t%zu\nused\t%zu\nobjects\t%zu\n", stats.size,
                stats.capacity, stats.used, stats.objects);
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

static FILE *open_buffer(buffer_t *buffer)
{
    FILE *stream = open_memstream(&buffer->bytes, &buffer->size);
    if (stream == NULL)
        rr_cli_fail("cannot make a buffer");
    return stream;
}

static void close_buffer(FILE *stream)
{
    if (ferror(stream) || fclose(stream) != 0)
        rr_cli_fail("cannot hold the data in memory");
}

static void read_input(job_t *job)
{
    FILE *stream = open_buffer(&job->input);
    char piece[BUFSIZ];
    for (size_t got; (got = fread(piece, 1, sizeof piece, stdin)) != 0;)
        if (fwrite(piece, 1, got, stream) != got)
            rr_cli_fail("cannot hold the value in memory");
    if (ferror(stdin))
        rr_cli_fail("cannot read standard input");
    close_buffer(stream);
    if (job->size == 0)
        job->size = rr_max(DEFAULT_SIZE,
                           rr_min(job->input.size, SIZE_MAX / DEFAULT_VALUES) * DEFAULT_VALUES);
}

typedef struct {
    const char *name, *operands;
    int least, most; /* operands after FILE */
    unsigned flags;
    int (*run)(job_t *job);
    const struct option *options;
} action_t;

static const struct option no_options[] = {{0}};
static const struct option list_options[] = {
    {"long", no_argument, NULL, 'l'}, {"null", no_argument, NULL, '0'}, {0}};
static const struct option put_options[] = {{"size", required_argument, NULL, 's'}, {0}};

static const action_t actions[] = {
    {"list", "FILE", 0, 0, RRMM_STORE_RDONLY, list, list_options},
    {"get", "FILE NAME", 1, 1, RRMM_STORE_RDONLY, get, no_options},
    {"put", "FILE NAME, and the value on standard input", 1, 1, RRMM_STORE_CREATE, put,
     put_options},
    {"remove", "FILE NAME...", 1, INT32_MAX, 0, remove_all, no_options},
    {"check", "FILE", 0, 0, RRMM_STORE_RDONLY, check, no_options},
    {"scrub", "FILE", 0, 0, 0, scrub, no_options},
    {"stats", "FILE", 0, 0, RRMM_STORE_RDONLY, print_stats, no_options},
    {"grow", "FILE SIZE", 1, 1, 0, grow, no_options},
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
    if (count < action->least || count > action->most)
        rr_cli_usage_error("%s takes %s", action->name, action->operands);
    job->path = argv[optind];
    job->names = argv + optind + 1;
    for (char **name = job->names; *name != NULL && action->run != grow; name++)
        if (**name == '\0' || strlen(*name) > RRMM_STORE_NAME_MAX)
            rr_cli_usage_error("a name has 1 to %d bytes", RRMM_STORE_NAME_MAX);
}

static int run_on_open_store(job_t *job, const action_t *action)
{
    const int error = rrmm_store_open(&job->store, job->path, job->size, action->flags);
    if (error != 0)
        return status_of(job, NULL, error);
    buffer_t output = {0};
    job->out = open_buffer(&output);
    const int status = action->run(job);
    const int closing = rrmm_store_close(job->store);
    close_buffer(job->out);
    fwrite(output.bytes, 1, output.size, stdout);
    free(output.bytes);
    return closing != 0 ? status_of(job, NULL, closing) : status;
}

static int run(int argc, char **argv)
{
    job_t job = {0};
    const action_t *action = find_action(argv[1]);
    read_arguments(&job, action, argc - 1, argv + 1);
    if (action->run == put)
        read_input(&job);
    const int status = action->run == grow ? grow(&job) : run_on_open_store(&job, action);
    free(job.input.bytes);
    return status;
}

const rr_command_t rr_store_command = {
    .name = "store",
    .summary = "look after a store",
    .help =
        "Usage: rrmm store ACTION [OPTION...] FILE [OPERAND...]\n"
        "\n"
        "  list [--long] [--null] FILE   print the names; with kind and size; raw, for xargs -0\n"
        "  get FILE NAME                 copy an object to standard output\n"
        "  put [--size=SIZE] FILE NAME   set a value from standard input; makes a missing FILE\n"
        "  remove FILE NAME...           remove objects\n"
        "  check FILE                    verify everything, and write nothing\n"
        "  scrub FILE                    verify everything, and repair it\n"
        "  stats FILE                    print the size, the room and the number of objects\n"
        "  grow FILE SIZE                enlarge the store to SIZE, such as 64M\n"
        "\n"
        "Exit status: 0 done or clean, 1 failed, 2 bad usage, 3 repaired (check: repairable),\n"
        "4 damaged beyond repair. 'man rrmm-store' tells the rest.\n",
    .run = run,
};
