/* rrmm inject: stops a program at random moments, and damages its memory. */
#include "cli/cli.h"
#include "cli/inject/memory.h"
#include "cli/inject/options.h"
#include "os/memory.h"
#include "os/wait.h"

#include <inttypes.h>
#include <string.h>
#include <sys/wait.h>

enum {
    NOTHING_FLIPPED = 123, /* below the statuses of timeout(1) and env(1) */
    KILLED = 128           /* plus the signal: the status that a shell gives */
};

typedef struct {
    rr_inject_options_t options;
    rr_target_t target;
    rr_finder_t finder;
    rr_extent_list_t list;
    rr_fault_history_t history;
    unsigned stuck_exec; /* the `execs` of the program that has the stuck bits */
    bool tried;          /* a fault has been due */
    bool failed;         /* an address could not be hit */
} injector_t;

static bool wants_new_fault(const injector_t *injector)
{
    return injector->options.rate != 0 && injector->history.faults < injector->options.max_faults;
}

static bool wants_more(const injector_t *injector)
{
    return !injector->failed && (wants_new_fault(injector) || injector->history.stuck_count != 0);
}

static bool is_gate_open(const injector_t *injector)
{
    return injector->options.gate == NULL || injector->options.gate->open != 0;
}

static uintptr_t next_address(const injector_t *injector)
{
    return injector->options.addresses[injector->history.faults % injector->options.address_count];
}

static bool is_readable(const injector_t *injector, uintptr_t address)
{
    char byte;
    return rr_target_read(&injector->target, address, &byte, sizeof byte) == sizeof byte;
}

static void inject_at_address(injector_t *injector)
{
    const uintptr_t address = next_address(injector);
    const rr_extent_t *extent = rr_extent_list_find_address(&injector->list, address);
    if (extent != NULL && rr_inject_at(&injector->history, injector->options.shape,
                                       &injector->target, &injector->list, extent, address))
        return;
    rr_cli_say("cannot flip a bit at %#" PRIxPTR ": %s", address,
               !is_readable(injector, address) ? "it is not mapped, or not readable"
               : extent == NULL                ? "it is not in the program's private memory"
                                               : "ptrace(2) cannot write there");
    injector->failed = true;
}

/* Returns how many faults it injected or reapplied. */
static uint64_t inject_into_list(injector_t *injector)
{
    rr_fault_history_t *history = &injector->history;
    const uint64_t before = history->faults;
    const uint64_t reapplied = rr_damage_reapply(history, &injector->target, &injector->list);
    if (wants_new_fault(injector) && injector->options.address_count != 0)
        inject_at_address(injector);
    else if (wants_new_fault(injector))
        rr_inject_fault(history, injector->options.shape, &injector->target, &injector->list);
    rr_extent_list_clear(&injector->list);
    return reapplied + history->faults - before;
}

static uint64_t inject_into_heaps(injector_t *injector)
{
    uint64_t faults = 0;
    rr_finder_probe(&injector->finder, &injector->target);
    for (size_t i = 0; i < injector->finder.count && wants_more(injector); i++) {
        rr_extent_list_add_heap(&injector->list, &injector->target, &injector->finder, i);
        if (injector->options.each_heap || i + 1 == injector->finder.count)
            faults += inject_into_list(injector);
    }
    return faults;
}

/* Lists the process's memory; if the next fault's address is given, only what that fault can
 * reach. */
static void list_process(injector_t *injector)
{
    const rr_inject_options_t *options = &injector->options;
    uintptr_t from = 0, to = UINTPTR_MAX;
    /* The read also brings the page into RAM, since only resident pages are listed. */
    if (options->address_count != 0 && wants_new_fault(injector) &&
        is_readable(injector, next_address(injector)) && !options->stuck &&
        options->shape.kind != RR_FAULT_COLUMN) {
        const uintptr_t page = rr_align_down(next_address(injector), rr_os_page_size());
        from = page - rr_min(page, RR_LONGEST_ROW);
        to = page + rr_min(UINTPTR_MAX - page, RR_LONGEST_ROW);
    }
    rr_extent_list_add_process(&injector->list, &injector->target, from, to);
}

static uint64_t inject_anywhere(injector_t *injector)
{
    /* rrmm run has not executed the real program yet. */
    if (rr_target_is_command(&injector->target))
        return 0;
    list_process(injector);
    return inject_into_list(injector);
}

static void inject_into_target(injector_t *injector)
{
    const rr_inject_options_t *options = &injector->options;
    if (injector->stuck_exec != injector->target.execs)
        injector->history.stuck_count = 0;
    injector->stuck_exec = injector->target.execs;
    const uint64_t faults =
        options->anywhere ? inject_anywhere(injector) : inject_into_heaps(injector);
    if (options->record != NULL && fflush(options->record) != 0)
        rr_cli_fail("cannot write the record");
    /* Once only stuck bits remain, release a program that waits at the gate even if none of them is
     * in memory that is in use. */
    if (options->gate != NULL && (faults != 0 || !wants_new_fault(injector))) {
        options->gate->open = 0;
        options->gate->faults += (uint32_t)faults;
    }
}

/* Injects if the program is ready for it, and returns how long that kept it from running. */
static uint64_t try_to_inject(injector_t *injector)
{
    /* Before its first execve, the child is a copy of this process. */
    if (injector->target.execs == 0 || !is_gate_open(injector))
        return 0;
    injector->tried = true;
    if (!injector->options.anywhere) {
        rr_finder_scan(&injector->finder, &injector->target);
        if (injector->finder.count == 0)
            return 0;
    }
    uint64_t cost = 0;
    if (rr_target_stop(&injector->target, injector->options.address_count != 0) &&
        is_gate_open(injector)) {
        const uint64_t start = rr_os_clock(CLOCK_THREAD_CPUTIME_ID);
        inject_into_target(injector);
        cost = rr_os_clock(CLOCK_THREAD_CPUTIME_ID) - start;
    }
    rr_target_resume(&injector->target);
    return cost;
}

/* Pauses vary by 50% either way, so that faults do not synchronise with a periodic program. Lost
 * time is not made up, since a burst of faults would defeat any scrubber. */
static void make_faults(injector_t *injector)
{
    const rr_inject_options_t *options = &injector->options;
    /* Pauses use their own random sequence, so that fault locations do not depend on the number of
     * pauses. */
    uint64_t random = ~options->seed, cost = 0;
    uint64_t due = rr_os_clock(CLOCK_MONOTONIC) + (uint64_t)(options->after * (double)RR_SECOND);
    while (wants_more(injector)) {
        const uint64_t mean = (uint64_t)((double)RR_SECOND / options->rate);
        const uint64_t pause = mean / 2 + rr_random_below(&random, mean);
        const uint64_t earliest =
            rr_os_clock(CLOCK_MONOTONIC) + (cost > mean / 2 ? cost : mean / 2);
        due = due + pause > earliest ? due + pause : earliest;
        if (!rr_target_run_until(&injector->target, due))
            return;
        cost = try_to_inject(injector);
    }
}

static uint64_t count_flips(const rr_fault_history_t *history)
{
    uint64_t flips = 0;
    for (rr_use_t use = 0; use < RR_USES; use++)
        flips += history->flips[use];
    return flips;
}

static void report_flips(const injector_t *injector, double seconds)
{
    const rr_fault_history_t *history = &injector->history;
    const bool anywhere = injector->options.anywhere;
    char kinds[256], reapplied[64] = "";
    size_t length = 0;
    for (rr_use_t use = 0; use < RR_USES; use++)
        if ((use >= RR_USE_CODE) == anywhere)
            length +=
                (size_t)snprintf(kinds + length, sizeof kinds - length, "%s%" PRIu64 " %s",
                                 length != 0 ? ", " : "", history->flips[use], rr_use_places[use]);
    if (history->bits_stick)
        snprintf(reapplied, sizeof reapplied, "; they returned %" PRIu64 " times",
                 history->reapplied);
    rr_cli_say("flipped %" PRIu64 " bits (%s) in %" PRIu64 " faults over %.2f s%s; seed %" PRIu64,
               count_flips(history), kinds, history->faults, seconds, reapplied,
               injector->options.seed);
}

static void report(const injector_t *injector, uint64_t nanoseconds)
{
    char process[sizeof "process -2147483648"];
    snprintf(process, sizeof process, "process %d", (int)injector->target.pid);
    const char *name = injector->target.attached ? process : injector->options.program[0];
    const double seconds = (double)nanoseconds / (double)RR_SECOND;
    const int status = injector->target.status;
    if (WIFSIGNALED(status))
        rr_cli_say("'%s' was killed by signal %d (%s)", name, WTERMSIG(status),
                   strsignal(WTERMSIG(status)));
    if (injector->list.found_broken_heap)
        rr_cli_say("passed over a heap that was overwritten, or damaged beyond repair");
    if (!injector->options.anywhere && !injector->finder.found_any && wants_new_fault(injector))
        rr_cli_say("flipped 0 bits: found no heap in '%s' in %.2f s (%s)", name, seconds,
                   injector->tried ? "ordinary malloc, pools, stores and forked processes do not "
                                     "count; see --anywhere"
                                   : "it ended before the first fault was due");
    else
        report_flips(injector, seconds);
}

static int inject(int argc, char **argv)
{
    const rr_inject_options_t options = rr_inject_options(argc, argv);
    static injector_t injector;
    injector = (injector_t){.options = options,
                            .list.contents_only = options.contents_only,
                            .history = {.verbose = options.verbose,
                                        .bits_stick = options.stuck,
                                        .record = options.record,
                                        .random = options.seed}};
    memcpy(injector.list.wanted, options.wanted, sizeof options.wanted);

    const uint64_t start = rr_os_clock(CLOCK_MONOTONIC);
    if (options.program != NULL)
        rr_target_start(&injector.target, options.program);
    else
        rr_target_attach(&injector.target, options.pid);
    make_faults(&injector);
    if (injector.failed)
        return RR_EXIT_TROUBLE;
    if (!injector.target.attached)
        rr_target_run_until(&injector.target, UINT64_MAX);
    if (injector.target.execs != 0) {
        report(&injector, rr_os_clock(CLOCK_MONOTONIC) - start);
        if (options.must_flip && count_flips(&injector.history) == 0)
            return NOTHING_FLIPPED;
    }
    const int status = injector.target.status;
    return WIFSIGNALED(status) ? KILLED + WTERMSIG(status) : WEXITSTATUS(status);
}

const rr_command_t rr_inject_command = {
    .name = "inject",
    .summary = "flip bits in a program's heaps, or anywhere in it, from outside",
    .help = "Usage: rrmm inject [OPTION...] [--] PROGRAM [ARGUMENT...]\n"
            "       rrmm inject [OPTION...] --pid PID\n"
            "Runs a program, flips bits in the memory that its rrmm heaps have in use, and exits\n"
            "with the program's status.\n\n"
            "  --anywhere        aim at all of its private resident memory instead\n"
            "  --address ADDRESS aim at this byte, once; may be given several times\n"
            "  --only KIND       hit only 'contents', 'data' (check bits too) or 'bookkeeping';\n"
            "                    or with --anywhere, 'code', 'stack', 'data', 'malloc' or 'rest'\n"
            "  --each-heap       make a fault in every heap each time\n\n"
            "  --bits N          a fault flips N bits of one 64-bit word (default 1)\n"
            "  --burst N         it flips N adjacent bits; with --bits, that many among them\n"
            "  --wipe            it zeroes a page\n"
            "  --row[=BYTES]     it turns aligned bytes to noise (default 4096)\n"
            "  --column[=BYTES]  it flips the same bit at this stride (default 4096)\n"
            "  --stuck           flipped bits return after each repair\n\n"
            "  --rate N          at most N faults a second (default 100)\n"
            "  --after SECONDS   make none until then\n"
            "  --count N         make no more than N faults\n"
            "  --seed N          draw the same places again\n"
            "  --gate FILE       let the program say when it is ready for a fault\n"
            "  --pid PID         damage a process that is running, and leave after --count\n\n"
            "  --verbose         report each flip\n"
            "  --record FILE     append the place of each fault to a file\n"
            "  --must-flip       exit with 123 if nothing was flipped\n",
    .run = inject,
};
