/* The fault-injection campaign: runs the workload under rrmm inject for each code and each kind of
 * fault, and prints the outcomes as a table. README.md has the method. */
#include "os/compiler.h"
#include "tally.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>

#define LOG_FILE "campaign.log"

enum {
    SINGLES_BAR = 1000000,
    HANG_SECONDS = 20,
    MOST_DEATHS = 5, /* after as many crashes and hangs, a row is given up */
    SMALL_OBJECT = 2048,
    STUCK_ROUNDS = 25, /* for which one bit stays stuck */
    EXIT_BROKEN = 2    /* the campaign could not be run, as against a missed bar */
};

enum {
    CONTAINED = 1 << 0, /* it may do no lasting harm beyond its place */
    PAGES = 1 << 1,     /* it ruins a page, and objects are of several */
    STUCK = 1 << 2
};

typedef struct {
    const char *name, *title;
    const char *options[3]; /* of rrmm inject */
    unsigned count;         /* for each code */
    unsigned traits;
    outcome_t allowed[CODES];
} fault_t;

static const char *const code_names[CODES] = {"plain", "crc", "secded", "dec", "tmr"};

/* The worst outcome allowed follows from what each code promises. */
/* clang-format off */
static const fault_t faults[] = {
    {"single", "1 bit", {NULL},
     SINGLES_BAR / (CODES - 1), CONTAINED, {WRONG, RIGHT, RIGHT, RIGHT, RIGHT}},
    {"single-bookkeeping", "1 bit of bookkeeping", {"--only=bookkeeping"},
     20000, CONTAINED, {RIGHT, RIGHT, RIGHT, RIGHT, RIGHT}},
    {"stuck", "a stuck bit", {"--stuck", "--count=12"},
     10000, CONTAINED | STUCK, {WRONG, RIGHT, RIGHT, RIGHT, RIGHT}},
    {"pair-data", "2 bits in a word of data", {"--bits=2", "--only=data"},
     10000, CONTAINED, {WRONG, RIGHT, LOST, RIGHT, RIGHT}},
    {"pair", "2 bits in any word", {"--bits=2"},
     10000, CONTAINED, {WRONG, HEALED, LOST, HEALED, HEALED}},
    {"word-bookkeeping", "a word of bookkeeping", {"--row=8", "--only=bookkeeping"},
     10000, CONTAINED, {HEALED, LOST, LOST, LOST, HEALED}},
    {"burst-contents", "16 bits of contents", {"--burst=16", "--only=contents"},
     10000, CONTAINED, {WRONG, RIGHT, WRONG, WRONG, RIGHT}},
    {"burst", "16 adjacent bits anywhere", {"--burst=16"},
     10000, CONTAINED, {WRONG, LOST, WRONG, WRONG, HEALED}},
    {"burst-bookkeeping", "16 bits of bookkeeping", {"--burst=16", "--only=bookkeeping"},
     10000, CONTAINED, {HEALED, LOST, LOST, LOST, HEALED}},
    {"scatter", "100 of 256 bits anywhere", {"--burst=256", "--bits=100"},
     5000, 0, {WRONG, LOST, WRONG, WRONG, WRONG}},
    {"column", "a column", {"--column"},
     5000, CONTAINED, {WRONG, RIGHT, RIGHT, RIGHT, RIGHT}},
    {"row", "a row: a page of noise", {"--row"},
     2000, CONTAINED | PAGES, {WRONG, LOST, WRONG, WRONG, HEALED}},
    {"page", "a page of zeros", {"--wipe"},
     2000, CONTAINED | PAGES, {WRONG, LOST, WRONG, WRONG, HEALED}},
};
/* clang-format on */
_Static_assert(SITES == 12, "the stuck row asks for one fault in each heap");

/* For the summary. */
static struct {
    uint64_t total, lost, wrong, beyond;
} results[RR_COUNT(faults)][CODES];

static struct {
    const char *rrmm, *workload, *only_fault, *only_code;
    double scale;
    uint64_t seed;
    bool verbose;
} settings = {.scale = 1, .seed = 1};

static tally_t *tally;

static _Noreturn void give_up(const char *why)
{
    fprintf(stderr, "campaign: %s\n", why);
    exit(EXIT_BROKEN);
}

static _Noreturn void become_injector(const fault_t *fault, const sigset_t *blocked)
{
    char seed[sizeof "--seed=18446744073709551615"];
    snprintf(seed, sizeof seed, "--seed=%" PRIu64, tally->orders.seed);
    static const char gate[] = "--gate=" TALLY_FILE, record[] = "--record=" RECORD_FILE;
    const char *argv[16] = {settings.rrmm, "inject", "--rate=10000", "--each-heap", gate,
                            record,        seed};
    size_t count = 1;
    while (argv[count] != NULL)
        count++;
    for (size_t i = 0; fault->options[i] != NULL; i++)
        argv[count++] = fault->options[i];
    if (settings.verbose)
        argv[count++] = "--verbose";
    argv[count] = settings.workload;
    sigprocmask(SIG_UNBLOCK, blocked, NULL);
    if (dup2(open(LOG_FILE, O_WRONLY | O_CREAT | O_APPEND, 0666), STDERR_FILENO) >= 0) {
        fprintf(stderr, "%s, %s\n", code_names[tally->orders.code], fault->name);
        execv(settings.rrmm, (char **)argv);
        perror(settings.rrmm);
    }
    _exit(EXIT_BROKEN);
}

/* Runs the workload once: RIGHT if it came to its end, else CRASHED or HUNG. */
static outcome_t run_workload(const fault_t *fault)
{
    enum {
        KILLED = 128 /* rrmm inject exits with this plus the signal */
    };
    sigset_t news;
    sigemptyset(&news);
    sigaddset(&news, SIGCHLD);
    sigprocmask(SIG_BLOCK, &news, NULL);
    tally->gate.open = 0;
    tally->gate.faults = 0;
    unlink(RECORD_FILE);
    const pid_t injector = fork();
    if (injector < 0)
        give_up("cannot fork");
    if (injector == 0)
        become_injector(fault, &news);

    int status;
    uint32_t seen = 0;
    for (int idle_seconds = 0; waitpid(injector, &status, WNOHANG) == 0;) {
        if (sigtimedwait(&news, NULL, &(struct timespec){.tv_sec = 1}) >= 0 || errno != EAGAIN)
            continue;
        idle_seconds = tally->gate.faults == seen ? idle_seconds + 1 : 0;
        seen = tally->gate.faults;
        if (idle_seconds == HANG_SECONDS) {
            kill(injector, SIGKILL);
            waitpid(injector, &status, 0);
            return HUNG;
        }
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) > KILLED)
        return CRASHED;
    if (status != 0)
        give_up("the injector or the workload cannot run; see " LOG_FILE);
    return RIGHT;
}

static void run_row(const fault_t *fault, unsigned code)
{
    enum {
        CONTROL_COUNT = 10000 /* plain blocks show their point with few faults */
    };
    const uint32_t page = (uint32_t)sysconf(_SC_PAGESIZE);
    const size_t count = code == PLAIN ? rr_min(fault->count, CONTROL_COUNT) : fault->count;
    const uint64_t scaled = (uint64_t)((double)count * settings.scale);
    const uint64_t goal = scaled > 0 ? scaled : 1;
    const bool pages = (fault->traits & PAGES) != 0;
    *tally = (tally_t){.orders = {
                           .seed = settings.seed,
                           .code = code,
                           .least_size = pages ? 2 * page : 1,
                           .most_size = pages ? 3 * page : SMALL_OBJECT,
                           .whole_pages = pages,
                           .allowed = fault->allowed[code],
                           .contained = (fault->traits & CONTAINED) != 0,
                       }};
    for (int deaths = 0; tally_total(tally) < goal && deaths < MOST_DEATHS;) {
        tally->orders.faults = goal - tally_total(tally);
        if ((fault->traits & STUCK) != 0)
            tally->orders.faults = rr_min((size_t)tally->orders.faults, SITES * STUCK_ROUNDS);
        const outcome_t end = run_workload(fault);
        if (end != RIGHT) {
            tally->outcomes[end]++;
            deaths++;
        }
        tally->orders.seed++;
    }
}

/* Prints the row that has just run, and tells whether it met its bar. */
static bool print_row(const fault_t *fault, unsigned code)
{
    static const char *const bars[] = {"all right", "none lost", "none wrong", "no crash or hang"};
    const outcome_t allowed = fault->allowed[code];
    /* The control shows that faults do land, and that the workload can see them. */
    const bool is_control = code == PLAIN && fault == &faults[0];
    bool met = !is_control || tally->outcomes[WRONG] != 0;
    printf("| %-25s | %-6s | %7" PRIu64 " | %9" PRIu32 " |", fault->title, code_names[code],
           tally_total(tally), tally->in_call);
    for (outcome_t outcome = RIGHT; outcome < OUTCOMES; outcome++) {
        printf(" %*" PRIu32 " |", outcome == WRONG ? 14 : 7, tally->outcomes[outcome]);
        met = met && (outcome <= allowed || tally->outcomes[outcome] == 0);
    }
    met = met && !(tally->orders.contained && tally->beyond != 0);
    printf(" %6" PRIu32 " | %s%s: %s |\n", tally->beyond, is_control ? "some wrong" : bars[allowed],
           tally->orders.contained ? ", none beyond" : "", bench_verdict(met));
    fflush(stdout);
    return met;
}

static void keep_result(const fault_t *fault, unsigned code)
{
    __auto_type result = &results[fault - faults][code];
    result->total = tally_total(tally);
    result->lost = tally->outcomes[LOST];
    result->wrong = tally->outcomes[WRONG];
    result->beyond = tally->beyond;
}

static void print_share(const char *before, uint64_t part, uint64_t whole, const char *after)
{
    const double percent = 100 * (double)part / (double)whole;
    printf("%s%.*g%s", before, percent >= 99 ? 3 : 2, percent, after);
}

static void print_summary(void)
{
    puts("\nPercent of faults that cost an object, and in brackets those that gave wrong bytes:\n\n"
         "| fault | plain | crc | secded | dec | tmr | harm beyond the fault |\n"
         "| --- | ---: | ---: | ---: | ---: | ---: | ---: |");
    for (size_t row = 0; row < RR_COUNT(faults); row++) {
        uint64_t total = 0, beyond = 0;
        printf("| %s |", faults[row].title);
        for (unsigned code = 0; code < CODES; code++) {
            const __auto_type result = results[row][code];
            print_share(" ", result.lost + result.wrong, result.total, "");
            if (result.wrong != 0)
                print_share(" (", result.wrong, result.total, ")");
            printf(" |");
            total += result.total;
            beyond += result.beyond;
        }
        printf(" %" PRIu64 " of %" PRIu64 " |\n", beyond, total);
    }
}

static void read_settings(int argc, char **argv)
{
    static const struct option options[] = {
        {"scale", required_argument, NULL, 'x'}, {"seed", required_argument, NULL, 's'},
        {"fault", required_argument, NULL, 'f'}, {"code", required_argument, NULL, 'c'},
        {"verbose", no_argument, NULL, 'v'},     {0}};
    bool good = true;
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        char *end = NULL;
        if (option == 'x')
            settings.scale = strtod(optarg, &end);
        else if (option == 's')
            settings.seed = strtoull(optarg, &end, 10);
        else if (option == 'f')
            settings.only_fault = optarg;
        else if (option == 'c')
            settings.only_code = optarg;
        else
            settings.verbose = true;
        good = good && option != '?' && (end == NULL || *end == '\0');
    }
    /* The gate counts faults in 32 bits. */
    if (!good || argc - optind != 2 || !(settings.scale > 0 && settings.scale <= 10000))
        give_up("usage: campaign [--scale=FACTOR] [--seed=N] [--fault=NAME] [--code=NAME] "
                "[--verbose] RRMM WORKLOAD");
    settings.rrmm = argv[optind];
    settings.workload = argv[optind + 1];
}

static bool is_chosen(const char *only, const char *name)
{
    return only == NULL || strcmp(only, name) == 0;
}

int main(int argc, char **argv)
{
    read_settings(argc, argv);
    tally = tally_map(TALLY_FILE);
    unlink(LOG_FILE);
    const uint64_t start = bench_now_ns();
    puts("| fault                     | code   |  faults | in a call |   right |  healed "
         "|    lost | silently wrong | crashed |    hung | beyond | bar |\n"
         "| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | --- |");
    fflush(stdout);
    uint64_t singles = 0, singles_in_call = 0;
    unsigned rows = 0, missed = 0;
    for (const fault_t *fault = faults; fault < faults + RR_COUNT(faults); fault++) {
        for (unsigned code = 0; code < CODES; code++) {
            if (!is_chosen(settings.only_fault, fault->name) ||
                !is_chosen(settings.only_code, code_names[code]))
                continue;
            run_row(fault, code);
            keep_result(fault, code);
            rows++;
            missed += !print_row(fault, code);
            if (fault == &faults[0] && code != PLAIN) {
                singles += tally->outcomes[RIGHT];
                singles_in_call += tally->in_call;
            }
        }
    }
    unlink(TALLY_FILE);
    unlink(RECORD_FILE);
    if (rows == 0)
        give_up("no such fault or code");
    if (rows == RR_COUNT(faults) * CODES)
        print_summary();
    printf("\n%" PRIu64 " single flips on the codes came out right; %" PRIu64 " landed in a call",
           singles, singles_in_call);
    if (rows == RR_COUNT(faults) * CODES) {
        const uint64_t bar = (uint64_t)(SINGLES_BAR * settings.scale);
        const bool met = singles >= bar && singles_in_call != 0;
        printf(". At least %" PRIu64 ", some in a call: %s", bar, bench_verdict(met));
        missed += !met;
    }
    printf(".\nBars missed: %u. Seed %" PRIu64 ", %.0f s.\n", missed, settings.seed,
           bench_seconds_since(start));
    return missed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
