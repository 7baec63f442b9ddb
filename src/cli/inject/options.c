/* Reads the options of rrmm inject, and refuses those that contradict one another. */
#include "cli/inject/options.h"

#include "cli/cli.h"
#include "os/wait.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define MIN_RATE 0.000001

enum {
    DEFAULT_RATE = 100,
    MAX_RATE = 1000000,
    MAX_SECONDS = 1000000,
    DEFAULT_SPAN = 4096, /* of a row, and between the bits of a column */
    LONGEST_STRIDE = 1 << 30
};

/* NaN if the text is not a number. */
static double parse_double(const char *text)
{
    char *end;
    const double value = strtod(text, &end);
    return end == text || *end != '\0' ? __builtin_nan("") : value;
}

static double read_rate(const char *text)
{
    const double rate = parse_double(text);
    if (!(rate == 0 || (rate >= MIN_RATE && rate <= MAX_RATE)))
        rr_cli_usage_error("--rate takes a number of faults a second, from %f to %d or 0, not '%s'",
                           MIN_RATE, MAX_RATE, text);
    return rate;
}

static double read_after(const char *text)
{
    const double seconds = parse_double(text);
    if (!(seconds >= 0 && seconds <= MAX_SECONDS))
        rr_cli_usage_error("--after takes a number of seconds, from 0 to %d, not '%s'", MAX_SECONDS,
                           text);
    return seconds;
}

static size_t read_span(const char *option, const char *text, size_t max)
{
    return text != NULL ? (size_t)rr_cli_number(option, text, 1, max) : DEFAULT_SPAN;
}

static void add_address(rr_inject_options_t *options, const char *text)
{
    const bool hex = text[0] == '0' && (text[1] == 'x' || text[1] == 'X');
    const char *digits = hex ? text + 2 : text;
    const size_t length = strspn(digits, hex ? "0123456789abcdefABCDEF" : "0123456789");
    errno = 0;
    const uint64_t address = strtoull(digits, NULL, hex ? 16 : 10);
    if (length == 0 || digits[length] != '\0' || errno != 0 || address != (uintptr_t)address)
        rr_cli_usage_error(
            "--address takes an address, in decimal or in hexadecimal after 0x, not '%s'", text);
    options->addresses = rr_cli_grow(options->addresses, options->address_count,
                                     &options->address_capacity, sizeof *options->addresses);
    options->addresses[options->address_count++] = (uintptr_t)address;
}

/* The file must be long enough already, so that a mistyped name does not create a file. */
static rr_gate_t *map_gate(const char *path)
{
    const int fd = open(path, O_RDWR | O_CLOEXEC);
    if (fd < 0)
        rr_cli_fail("cannot open the gate '%s'", path);
    if (lseek(fd, 0, SEEK_END) < (off_t)sizeof(rr_gate_t))
        rr_cli_usage_error("the gate '%s' must be a file of %zu bytes or more", path,
                           sizeof(rr_gate_t));
    rr_gate_t *gate = mmap(NULL, sizeof *gate, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (gate == MAP_FAILED)
        rr_cli_fail("cannot map the gate '%s'", path);
    close(fd);
    return gate;
}

static FILE *open_record(const char *path)
{
    FILE *record = fopen(path, "ae");
    if (record == NULL)
        rr_cli_fail("cannot open the record '%s'", path);
    return record;
}

static void choose_kind(rr_shape_t *shape, rr_fault_kind_t kind, size_t span)
{
    if (shape->kind != RR_FAULT_WORD && shape->kind != kind)
        rr_cli_usage_error("each of --burst, --wipe, --row and --column does not go with the rest");
    shape->kind = kind;
    shape->span = span;
}

static void validate_shape(rr_shape_t *shape, bool stuck)
{
    const bool fills = shape->kind == RR_FAULT_WIPE || shape->kind == RR_FAULT_ROW;
    if (fills && (shape->bits != 0 || stuck))
        rr_cli_usage_error("%s does not go with --bits or --stuck",
                           shape->kind == RR_FAULT_WIPE ? "--wipe" : "--row");
    if (shape->kind == RR_FAULT_ROW && !rr_is_power_of_two(shape->span))
        rr_cli_usage_error("--row takes a power of two, not %zu", shape->span);
    if (shape->kind == RR_FAULT_WORD && shape->bits > RR_WORD_BITS)
        rr_cli_usage_error("--bits is at most %d without --burst or --column", RR_WORD_BITS);
    if (shape->kind == RR_FAULT_BURST && shape->bits > shape->span)
        rr_cli_usage_error("--bits is at most the length of the --burst");
    if (shape->bits == 0 && shape->kind != RR_FAULT_COLUMN)
        shape->bits = shape->kind == RR_FAULT_BURST ? shape->span : 1;
}

static void select_heap_uses(rr_inject_options_t *options, const char *only)
{
    options->contents_only = only != NULL && strcmp(only, "contents") == 0;
    const bool data = only == NULL || options->contents_only || strcmp(only, "data") == 0;
    const bool bookkeeping = only == NULL || strcmp(only, "bookkeeping") == 0;
    if (!data && !bookkeeping)
        rr_cli_usage_error("--only takes contents, data or bookkeeping, not '%s'", only);
    options->wanted[RR_USE_BOOKKEEPING] = bookkeeping;
    options->wanted[RR_USE_PLAIN] = options->wanted[RR_USE_SAFE] = data;
}

static void select_process_uses(rr_inject_options_t *options, const char *only)
{
    if (options->each_heap)
        rr_cli_usage_error("--each-heap does not go with --anywhere");
    bool known = false;
    for (rr_use_t use = RR_USE_CODE; use < RR_USES; use++) {
        const char *name = use == RR_USE_REST ? "rest" : rr_use_names[use];
        options->wanted[use] = only == NULL || strcmp(only, name) == 0;
        known = known || options->wanted[use];
    }
    if (!known)
        rr_cli_usage_error("with --anywhere, --only takes code, stack, data, malloc or rest, "
                           "not '%s'",
                           only);
}

static void validate_addresses(rr_inject_options_t *options, const char *only, bool counted)
{
    if (only != NULL || options->each_heap)
        rr_cli_usage_error("--address does not go with --only or --each-heap");
    options->anywhere = true;
    if (!counted)
        options->max_faults = options->address_count;
}

static void apply_option(rr_inject_options_t *options, int option)
{
    rr_shape_t *shape = &options->shape;
    switch (option) {
    case 'r':
        options->rate = read_rate(optarg);
        break;
    case 'b':
        shape->bits = (size_t)rr_cli_number("bits", optarg, 1, RR_LONGEST_BURST);
        break;
    case 'u':
        choose_kind(shape, RR_FAULT_BURST, read_span("burst", optarg, RR_LONGEST_BURST));
        break;
    case 'w':
        choose_kind(shape, RR_FAULT_WIPE, 0);
        break;
    case 'R':
        choose_kind(shape, RR_FAULT_ROW, read_span("row", optarg, RR_LONGEST_ROW));
        break;
    case 'C':
        choose_kind(shape, RR_FAULT_COLUMN, read_span("column", optarg, LONGEST_STRIDE));
        break;
    case 's':
        options->seed = rr_cli_number("seed", optarg, 0, UINT64_MAX);
        break;
    case 'c':
        options->max_faults = rr_cli_number("count", optarg, 0, UINT64_MAX);
        break;
    case 'A':
        options->after = read_after(optarg);
        break;
    case 'p':
        options->pid = (pid_t)rr_cli_number("pid", optarg, 1, INT_MAX);
        break;
    case 'd':
        add_address(options, optarg);
        break;
    case 'g':
        options->gate = map_gate(optarg);
        break;
    case 'f':
        options->record = open_record(optarg);
        break;
    default:
        options->anywhere |= option == 'a';
        options->each_heap |= option == 'e';
        options->stuck |= option == 'S';
        options->must_flip |= option == 'm';
        options->verbose |= option == 'v';
    }
}

rr_inject_options_t rr_inject_options(int argc, char **argv)
{
    static const struct option known[] = {{"rate", required_argument, NULL, 'r'},
                                          {"bits", required_argument, NULL, 'b'},
                                          {"burst", required_argument, NULL, 'u'},
                                          {"wipe", no_argument, NULL, 'w'},
                                          {"row", optional_argument, NULL, 'R'},
                                          {"column", optional_argument, NULL, 'C'},
                                          {"stuck", no_argument, NULL, 'S'},
                                          {"anywhere", no_argument, NULL, 'a'},
                                          {"address", required_argument, NULL, 'd'},
                                          {"only", required_argument, NULL, 'o'},
                                          {"each-heap", no_argument, NULL, 'e'},
                                          {"after", required_argument, NULL, 'A'},
                                          {"count", required_argument, NULL, 'c'},
                                          {"seed", required_argument, NULL, 's'},
                                          {"gate", required_argument, NULL, 'g'},
                                          {"pid", required_argument, NULL, 'p'},
                                          {"record", required_argument, NULL, 'f'},
                                          {"must-flip", no_argument, NULL, 'm'},
                                          {"verbose", no_argument, NULL, 'v'},
                                          /* Abbreviations that scripts may have relied on. */
                                          {"r", required_argument, NULL, 'r'},
                                          {"s", required_argument, NULL, 's'},
                                          {"c", required_argument, NULL, 'c'},
                                          {"co", required_argument, NULL, 'c'},
                                          {0}};
    rr_inject_options_t options = {.rate = DEFAULT_RATE,
                                   .max_faults = UINT64_MAX,
                                   .seed = rr_os_clock(CLOCK_REALTIME) % RR_SECOND};
    const char *only = NULL;
    bool counted = false;
    for (int option; (option = rr_cli_option(argc, argv, known)) != -1;) {
        counted = counted || option == 'c';
        if (option == 'o')
            only = optarg;
        else
            apply_option(&options, option);
    }
    validate_shape(&options.shape, options.stuck);
    if (options.address_count != 0)
        validate_addresses(&options, only, counted);
    if (options.anywhere)
        select_process_uses(&options, only);
    else
        select_heap_uses(&options, only);
    if (options.pid == 0)
        options.program = rr_cli_program(argc, argv);
    else if (optind < argc)
        rr_cli_usage_error("--pid does not go with a program to start, such as '%s'", argv[optind]);
    return options;
}
