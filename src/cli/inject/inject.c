/* rrmm inject: runs a program, and at random moments holds it still and damages its heaps. */
#include "cli/cli.h"
#include "cli/inject/fault.h"
#include "cli/inject/gate.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define LEAST_RATE 0.000001

enum {
    DEFAULT_RATE = 100,
    MOST_RATE = 1000000,
    KILLED = 128 /* plus the signal: the status that a shell gives */
};

typedef struct {
    double rate;
    uint64_t seed, most_faults;
    bool each_heap;
    rr_gate_t *gate;
    rr_target_t target;
    rr_finder_t finder;
    rr_survey_t survey;
    rr_striker_t striker;
} injector_t;

static double read_rate(const char *text)
{
    char *end;
    const double rate = strtod(text, &end);
    if (end == text || *end != '\0' || !(rate == 0 || (rate >= LEAST_RATE && rate <= MOST_RATE)))
        rr_cli_usage_error("--rate takes a number of faults a second, from %f to %d or 0, not '%s'",
                           LEAST_RATE, MOST_RATE, text);
    return rate;
}

static void read_only(const char *text, rr_survey_t *survey)
{
    survey->spare_checks = strcmp(text, "contents") == 0;
    const bool data = survey->spare_checks || strcmp(text, "data") == 0;
    if (!data && strcmp(text, "bookkeeping") != 0)
        rr_cli_usage_error("--only takes contents, data or bookkeeping, not '%s'", text);
    survey->wanted[RR_USE_BOOKKEEPING] = !data;
    survey->wanted[RR_USE_PLAIN] = survey->wanted[RR_USE_SAFE] = data;
}

/* The file must be long enough already, so that a mistyped name makes no new one. */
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

static void settle_shape(rr_striker_t *striker)
{
    if (striker->wipe && (striker->bits != 0 || striker->burst != 0))
        rr_cli_usage_error("--wipe does not go with --bits or --burst");
    if (striker->burst == 0 && striker->bits > RR_WORD_BITS)
        rr_cli_usage_error("--bits is at most %d without --burst", RR_WORD_BITS);
    if (striker->burst != 0 && striker->bits > striker->burst)
        rr_cli_usage_error("--bits is at most the length of the --burst");
    if (striker->bits == 0)
        striker->bits = striker->burst != 0 ? striker->burst : 1;
}

static void read_options(injector_t *injector, int argc, char **argv)
{
    static const struct option options[] = {{"rate", required_argument, NULL, 'r'},
                                            {"bits", required_argument, NULL, 'b'},
                                            {"burst", required_argument, NULL, 'u'},
                                            {"seed", required_argument, NULL, 's'},
                                            {"count", required_argument, NULL, 'c'},
                                            {"only", required_argument, NULL, 'o'},
                                            {"gate", required_argument, NULL, 'g'},
                                            {"wipe", no_argument, NULL, 'w'},
                                            {"each-heap", no_argument, NULL, 'e'},
                                            {"verbose", no_argument, NULL, 'v'},
                                            {0}};
    rr_striker_t *striker = &injector->striker;
    for (int option; (option = rr_cli_option(argc, argv, options)) != -1;) {
        switch (option) {
        case 'r':
            injector->rate = read_rate(optarg);
            break;
        case 'b':
            striker->bits = (unsigned)rr_cli_number("bits", optarg, 1, RR_LONGEST_BURST);
            break;
        case 'u':
            striker->burst = (unsigned)rr_cli_number("burst", optarg, 1, RR_LONGEST_BURST);
            break;
        case 's':
            injector->seed = rr_cli_number("seed", optarg, 0, UINT64_MAX);
            break;
        case 'c':
            injector->most_faults = rr_cli_number("count", optarg, 0, UINT64_MAX);
            break;
        case 'o':
            read_only(optarg, &injector->survey);
            break;
        case 'g':
            injector->gate = map_gate(optarg);
            break;
        case 'w':
            striker->wipe = true;
            break;
        case 'e':
            injector->each_heap = true;
            break;
        default:
            striker->verbose = true;
        }
    }
    settle_shape(striker);
    striker->random = injector->seed;
}

static bool wants_more(const injector_t *injector)
{
    return injector->rate != 0 && injector->striker.faults < injector->most_faults;
}

static bool is_gate_open(const injector_t *injector)
{
    return injector->gate == NULL || injector->gate->open != 0;
}

static void strike_held_target(injector_t *injector)
{
    const uint64_t faults_before = injector->striker.faults;
    rr_finder_probe(&injector->finder, &injector->target);
    for (size_t i = 0; i < injector->finder.count && wants_more(injector); i++) {
        rr_survey_add(&injector->survey, &injector->target, &injector->finder, i);
        if (injector->each_heap || i + 1 == injector->finder.count) {
            rr_strike(&injector->striker, &injector->target, &injector->survey);
            rr_survey_clear(&injector->survey);
        }
    }
    if (injector->gate != NULL && injector->striker.faults != faults_before) {
        injector->gate->open = 0;
        injector->gate->faults += (uint32_t)(injector->striker.faults - faults_before);
    }
}

/* Strikes if the program is ready for it, and tells how long that kept it from running. */
static uint64_t try_to_strike(injector_t *injector)
{
    /* Before its first execve, the child is a copy of this process. */
    if (injector->target.execs == 0 || !is_gate_open(injector))
        return 0;
    rr_finder_scan(&injector->finder, &injector->target);
    if (injector->finder.count == 0)
        return 0;
    uint64_t cost = 0;
    if (rr_target_hold(&injector->target) && is_gate_open(injector)) {
        const uint64_t start = rr_clock_ns(CLOCK_THREAD_CPUTIME_ID);
        strike_held_target(injector);
        cost = rr_clock_ns(CLOCK_THREAD_CPUTIME_ID) - start;
    }
    rr_target_release(&injector->target);
    return cost;
}

/* Pauses vary by half either way, so that faults do not keep step with a periodic program. Time
 * lost is not made up: a bunch of faults would defeat any scrubber. */
static void run_to_end(injector_t *injector)
{
    /* A sequence of their own, so that the places do not depend on how many pauses there were. */
    uint64_t random = ~injector->seed;
    uint64_t due = rr_clock_ns(CLOCK_MONOTONIC), cost = 0;
    while (wants_more(injector)) {
        const uint64_t mean = (uint64_t)((double)RR_NS_PER_SECOND / injector->rate);
        const uint64_t pause = mean / 2 + rr_random_below(&random, mean);
        const uint64_t rested = rr_clock_ns(CLOCK_MONOTONIC) + (cost > mean / 2 ? cost : mean / 2);
        due = due + pause > rested ? due + pause : rested;
        if (!rr_target_run_until(&injector->target, due))
            return;
        cost = try_to_strike(injector);
    }
    rr_target_run_until(&injector->target, UINT64_MAX);
}

static void report(const injector_t *injector, const char *program, uint64_t nanoseconds)
{
    const uint64_t *flips = injector->striker.flips;
    const double seconds = (double)nanoseconds / (double)RR_NS_PER_SECOND;
    const int status = injector->target.status;
    if (WIFSIGNALED(status))
        rr_cli_say("'%s' was killed by signal %d (%s)", program, WTERMSIG(status),
                   strsignal(WTERMSIG(status)));
    if (injector->survey.met_broken)
        rr_cli_say("passed over a heap that was overwritten, or damaged beyond repair");
    if (!injector->finder.found_any && wants_more(injector))
        rr_cli_say("flipped 0 bits: found no heap in '%s' in %.2f s (%s)", program, seconds,
                   injector->finder.scanned_at == 0
                       ? "it ended before the first fault was due"
                       : "ordinary malloc, pools, stores and forked processes do not count");
    else
        rr_cli_say("flipped %" PRIu64 " bits (%" PRIu64 " in bookkeeping, %" PRIu64
                   " in plain blocks, %" PRIu64 " in safe objects) in %" PRIu64
                   " faults over %.2f s; seed %" PRIu64,
                   flips[RR_USE_BOOKKEEPING] + flips[RR_USE_PLAIN] + flips[RR_USE_SAFE],
                   flips[RR_USE_BOOKKEEPING], flips[RR_USE_PLAIN], flips[RR_USE_SAFE],
                   injector->striker.faults, seconds, injector->seed);
}

static int inject(int argc, char **argv)
{
    static injector_t injector = {
        .rate = DEFAULT_RATE, .most_faults = UINT64_MAX, .survey.wanted = {true, true, true}};
    injector.seed = rr_clock_ns(CLOCK_REALTIME) % RR_NS_PER_SECOND;
    read_options(&injector, argc, argv);
    char **program = rr_cli_program(argc, argv);

    const uint64_t start = rr_clock_ns(CLOCK_MONOTONIC);
    rr_target_start(&injector.target, program);
    run_to_end(&injector);
    if (injector.target.execs != 0)
        report(&injector, program[0], rr_clock_ns(CLOCK_MONOTONIC) - start);
    const int status = injector.target.status;
    return WIFSIGNALED(status) ? KILLED + WTERMSIG(status) : WEXITSTATUS(status);
}

const rr_command_t rr_inject_command = {
    .name = "inject",
    .summary = "start a program and flip bits in its heaps from outside",
    .help = "Usage: rrmm inject [OPTION...] [--] PROGRAM [ARGUMENT...]\n"
            "Runs a program, flips bits in the memory that its rrmm heaps have in use, and exits\n"
            "with the program's status.\n\n"
            "  --rate N      at most N faults a second (default 100)\n"
            "  --bits N      a fault flips N bits of one 64-bit word (default 1)\n"
            "  --burst N     a fault flips N adjacent bits; with --bits, that many among them\n"
            "  --wipe        a fault zeroes a page\n"
            "  --only KIND   hit only 'contents', 'data' (check bits too) or 'bookkeeping'\n"
            "  --count N     make no more than N faults\n"
            "  --seed N      draw the same places again\n"
            "  --each-heap   make a fault in every heap each time\n"
            "  --gate FILE   let the program say when it is ready for a fault\n"
            "  --verbose     report each flip\n",
    .run = inject,
};
