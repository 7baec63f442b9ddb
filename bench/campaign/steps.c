/* Single-steps one cycle of each loop in loops.c.  At every instruction it forks children, each of
 * which flips one bit and runs on, and prints how they end.  steps.md has the method. */
#include "bench.h"
#include "loops.h"
#include "single-step.h"

#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EXIT_BROKEN = 2,
    EXIT_UNSUPPORTED = 77
};

#if CAN_SINGLE_STEP

enum {
    FLIPS_AT_SCALE_1 = 16, /* of each target, at each instruction */
    RED_ZONE = 128,
    STACK_PAINT = 0xA5,
    MOST_STACK = 32768,
    HANG_MICROSECONDS = 100000,
    STRICT_SECCOMP = 1 /* from seccomp(2); musl ships no kernel headers */
};

enum target {
    REGISTER,
    VECTOR,
    STACK,
    CONTROL_FLOW,
    WORKING_COPY,
    INPUT,
    KEPT,
    TARGETS
};

enum outcome {
    RIGHT,
    REFUSED,
    CRASHED,
    LOST,
    MISREPORTED,
    WRONG,
    OUTCOMES
};

/* The child's exit status. */
enum {
    GAVE_0 = 100,
    GAVE_ERROR,
    DIED
};

static const char *const target_names[TARGETS] = {"general register", "vector register", "stack",
                                                  "control flow",     "working copy",    "input",
                                                  "kept state"};

static const char *const outcome_names[OUTCOMES] = {"right", "refused",     "crashed, then right",
                                                    "lost",  "misreported", "wrong"};

/* The linker's names for the ends of the program's code. */
extern const char __executable_start[], etext[];

static double scale = 1;
static uint64_t seed = 1;
static bool verbose;

static const struct loop *loop;
static size_t kept_in_use;
static struct controller before, after;
static uintptr_t cycle_stack, step_stack; /* the stack pointer at the entry of each, or 0 */
static uint64_t instructions[LOOPS];
static uint64_t counts[LOOPS][2][TARGETS][OUTCOMES]; /* by whether the step was running */
static volatile bool is_child;

struct flip {
    uint8_t *byte;
    unsigned bit;
};

static struct flip flip_in(void *start, size_t size)
{
    return (struct flip){(uint8_t *)start + bench_random_below(&seed, (uint32_t)size),
                         bench_random_below(&seed, 8)};
}

static bool is_code(uint64_t word)
{
    return word >= (uintptr_t)__executable_start && word < (uintptr_t)etext;
}

/* Draws evenly from `more` and the words of the stack that the cycle has written and that are, or
 * are not, addresses of code. */
static struct flip flip_in_stack(const ucontext_t *context, bool code, greg_t *more, uint32_t count)
{
    const uintptr_t lowest = (uintptr_t)context->uc_mcontext.gregs[REG_RSP] - RED_ZONE;
    void *chosen = count == 0 ? NULL : more + bench_random_below(&seed, count);
    uint64_t paint;

    memset(&paint, STACK_PAINT, sizeof paint);
    for (uint64_t *word = (uint64_t *)lowest; (uintptr_t)word <= cycle_stack; word++)
        if (*word != paint && is_code(*word) == code && bench_random_below(&seed, ++count) == 0)
            chosen = word;
    return chosen == NULL ? (struct flip){NULL, 0} : flip_in(chosen, sizeof paint);
}

static struct flip choose_flip(enum target target, ucontext_t *context)
{
    static const unsigned status_bits[] = {0, 6, 7, 11}; /* carry, zero, sign and overflow */
    greg_t *const registers = context->uc_mcontext.gregs;

    _Static_assert(REG_RSP == 15 && REG_RIP == 16, "the general registers come before these two");
    switch (target) {
    case REGISTER:
        if (bench_random_below(&seed, REG_RSP + 1) == 0) {
            const unsigned bit = status_bits[bench_random_below(&seed, 4)];

            return (struct flip){(uint8_t *)&registers[REG_EFL] + bit / 8, bit % 8};
        }
        return flip_in(registers, REG_RSP * sizeof *registers);
    case VECTOR:
        return flip_in(context->uc_mcontext.fpregs->_xmm, sizeof context->uc_mcontext.fpregs->_xmm);
    case STACK:
        return flip_in_stack(context, false, NULL, 0);
    case CONTROL_FLOW:
        return flip_in_stack(context, true, &registers[REG_RSP], 2);
    case WORKING_COPY:
        return loop->has_working_copy ? flip_in(places.working, sizeof *places.working)
                                      : (struct flip){NULL, 0};
    case INPUT:
        return flip_in(places.input, sizeof *places.input);
    default:
        return flip_in(places.kept, kept_in_use);
    }
}

static void leave(int status)
{
    syscall(SYS_exit, status); /* the one way out of strict mode */
}

static void on_crash(int number)
{
    (void)number;
    leave(DIED);
}

/* A child may jump anywhere, so it first gives up its output and nearly all system calls. */
static void become_child(struct flip flip)
{
    static const int signals[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGVTALRM};
    const struct sigaction action = {.sa_handler = on_crash, .sa_flags = SA_ONSTACK};

    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
        sigaction(signals[i], &action, NULL);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_usec = HANG_MICROSECONDS}, NULL);
    alarm(10);
    close(STDOUT_FILENO);
    close(STDERR_FILENO);
    prctl(PR_SET_DUMPABLE, 0);
    prctl(PR_SET_SECCOMP, STRICT_SECCOMP);
    *flip.byte ^= (uint8_t)(1U << flip.bit);
    is_child = true;
    single_step_end();
}

static enum outcome judge(int status)
{
    static _Alignas(64) uint8_t copy[KEPT_SIZE];
    struct controller found;

    memcpy(copy, places.kept, sizeof copy);
    if (!loop->recover(copy, &found))
        return LOST;

    const bool is_old = memcmp(&found, &before, sizeof found) == 0;
    const bool is_new = memcmp(&found, &after, sizeof found) == 0;
    if (!is_old && !is_new)
        return WRONG;
    if (WIFEXITED(status) && WEXITSTATUS(status) == GAVE_0)
        return is_new ? RIGHT : MISREPORTED;
    if (WIFEXITED(status) && WEXITSTATUS(status) == GAVE_ERROR)
        return is_old ? REFUSED : MISREPORTED;
    return CRASHED;
}

static void run_trial(enum target target, ucontext_t *context)
{
    static uint8_t saved[KEPT_SIZE];
    const struct flip flip = choose_flip(target, context);
    int status = 0;

    if (flip.byte == NULL)
        return;
    memcpy(saved, places.kept, sizeof saved);

    const pid_t child = fork();
    if (child == 0) {
        become_child(flip);
        return;
    }
    bench_require(child > 0 && waitpid(child, &status, 0) == child, "cannot fork");

    const enum outcome outcome = judge(status);
    counts[loop - loops][step_stack != 0][target][outcome]++;
    memcpy(places.kept, saved, sizeof saved);
    if (verbose && outcome >= LOST && loop == &loops[STATE_LOOP])
        fprintf(stderr, "%s: %s, at instruction %" PRIu64 ", %#tx into the program\n",
                outcome_names[outcome], target_names[target], instructions[STATE_LOOP],
                (const char *)context->uc_mcontext.gregs[REG_RIP] - __executable_start);
}

/* Notes the stack pointer when `function` is entered, and clears the note when it has returned. */
static void follow(const ucontext_t *context, uintptr_t function, uintptr_t *entry_stack)
{
    const uintptr_t stack = (uintptr_t)context->uc_mcontext.gregs[REG_RSP];

    if ((uintptr_t)context->uc_mcontext.gregs[REG_RIP] == function)
        *entry_stack = stack;
    else if (stack > *entry_stack)
        *entry_stack = 0;
}

static void at_instruction(ucontext_t *context)
{
    follow(context, (uintptr_t)loop->entry, &cycle_stack);
    follow(context, (uintptr_t)control, &step_stack);
    if (cycle_stack == 0)
        return;
    instructions[loop - loops]++;
    for (enum target target = 0; target < TARGETS; target++) {
        const double dither = bench_random_below(&seed, 1000) / 1000.0;

        for (int trials = (int)(FLIPS_AT_SCALE_1 * scale + dither); trials > 0 && !is_child;
             trials--)
            run_trial(target, context);
    }
}

__attribute__((noinline)) static void paint_stack(void)
{
    uint8_t below[MOST_STACK];

    memset(below, STACK_PAINT, sizeof below);
    bench_keep(below);
}

/* It keeps nothing in a register across the cycle, where a flip would be the caller's loss. */
__attribute__((noinline)) static void run_cycle(void)
{
    const int error = loop->cycle();

    if (is_child)
        leave(error == 0 ? GAVE_0 : GAVE_ERROR);
    single_step_end();
    bench_require(error == 0, "the cycle fails with no flip");
}

/* No single flip in an address leads from one of these places to another. */
static void map_places(void)
{
    const size_t unit = 1 << 16, span = 8 * unit;
    uint8_t *const reserved = mmap(NULL, 2 * span, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    uint8_t *const base = reserved + (-(uintptr_t)reserved & (span - 1));
    const int access = PROT_READ | PROT_WRITE;

    bench_require(reserved != MAP_FAILED, "mmap");
    places = (struct places){base, (void *)(base + 3 * unit), (void *)(base + 5 * unit)};
    bench_require(mmap(base, KEPT_SIZE, access, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) ==
                          base &&
                      mprotect(places.working, sizeof *places.working, access) == 0 &&
                      mprotect(places.input, sizeof *places.input, access) == 0,
                  "mmap");
}

static void run_loop(void)
{
    /* A first cycle binds the library's calls into libc. */
    memset(places.kept, 0, KEPT_SIZE);
    loop->set_up(&before);
    run_cycle();
    kept_in_use = loop->set_up(&before);
    memset(places.working, 0, sizeof *places.working);
    paint_stack();
    single_step_begin(at_instruction);
    run_cycle();
    bench_require(instructions[loop - loops] != 0, "no instruction was stepped");
}

static void print_heading(const char *titles, const char *rules)
{
    fputs(titles, stdout);
    for (enum outcome outcome = RIGHT; outcome < OUTCOMES; outcome++)
        printf(" %s |", outcome_names[outcome]);
    printf(" bar |\n%s", rules);
    for (enum outcome outcome = RIGHT; outcome < OUTCOMES; outcome++)
        printf(" ---: |");
    puts(" --- |");
}

/* Prints a row, and tells whether it met its bar.  `worst` is the worst outcome allowed. */
static bool print_row(size_t index, const char *when, enum target target,
                      const uint64_t row[OUTCOMES], enum outcome worst)
{
    static const char *const bars[] = {
        [RIGHT] = "all right", [CRASHED] = "no harm", [WRONG] = NULL};
    uint64_t total = 0, beyond = 0;

    for (enum outcome outcome = RIGHT; outcome < OUTCOMES; outcome++) {
        total += row[outcome];
        beyond += outcome > worst ? row[outcome] : 0;
    }
    if (total == 0)
        return true;
    printf("| %s | %s | %s | %" PRIu64 " |", loops[index].name, when, target_names[target], total);
    for (enum outcome outcome = RIGHT; outcome < OUTCOMES; outcome++)
        printf(" %" PRIu64 " |", row[outcome]);
    if (bars[worst] != NULL)
        printf(" %s: %s", bars[worst], bench_verdict(beyond == 0));
    printf(" |\n");
    return beyond == 0;
}

/* What rrmm_state_create(3) promises. */
static enum outcome worst_allowed(bool in_step, enum target target)
{
    if (target == WORKING_COPY || target == KEPT || (in_step && target == INPUT))
        return RIGHT;
    return in_step && target != CONTROL_FLOW ? CRASHED : WRONG;
}

static unsigned print_table(void)
{
    unsigned missed = 0;

    print_heading("| loop | flip during | in | trials |", "| --- | --- | --- | ---: |");
    for (size_t index = 0; index < LOOPS; index++)
        for (int in_step = 1; in_step >= 0; in_step--)
            for (enum target target = 0; target < TARGETS; target++)
                missed += !print_row(index, in_step ? "the step" : "the library", target,
                                     counts[index][in_step][target],
                                     index == STATE_LOOP ? worst_allowed(in_step, target) : WRONG);
    return missed;
}

static uint64_t sum_of(size_t index, enum outcome first, enum outcome last)
{
    uint64_t sum = 0;

    for (int in_step = 0; in_step < 2; in_step++)
        for (enum target target = 0; target < TARGETS; target++)
            for (enum outcome outcome = first; outcome <= last; outcome++)
                sum += counts[index][in_step][target][outcome];
    return sum;
}

/* The other two loops show that flips do land, and that a wrong result is seen. */
static unsigned print_summary(void)
{
    unsigned missed = 0;

    print_heading("\n| loop | instructions | trials |", "| --- | ---: | ---: |");
    for (size_t index = 0; index < LOOPS; index++) {
        const uint64_t trials = sum_of(index, RIGHT, WRONG), bad = sum_of(index, LOST, WRONG);
        const bool met = index == STATE_LOOP ? 100 * bad < trials : 50 * bad > trials;

        printf("| %s | %" PRIu64 " | %" PRIu64 " |", loops[index].name, instructions[index],
               trials);
        for (enum outcome outcome = RIGHT; outcome < OUTCOMES; outcome++)
            printf(" %" PRIu64 " |", sum_of(index, outcome, outcome));
        printf(" harm in %s: %s |\n", index == STATE_LOOP ? "under 1%" : "over 2%",
               bench_verdict(met));
        missed += !met;
    }
    return missed;
}

static bool read_option(const char *option)
{
    int end = 0;

    if (strcmp(option, "--verbose") == 0)
        return verbose = true;
    return (sscanf(option, "--scale=%lf%n", &scale, &end) == 1 ||
            sscanf(option, "--seed=%" SCNu64 "%n", &seed, &end) == 1) &&
           option[end] == '\0' && scale > 0 && scale <= 1000;
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (!read_option(argv[i])) {
            fputs("usage: steps [--scale=FACTOR] [--seed=N] [--verbose]\n", stderr);
            return EXIT_BROKEN;
        }
    }
    map_places();
    for (size_t i = 0; i < AXES; i++) {
        before.axes[i].setpoint = (int32_t)bench_random_below(&seed, 100000);
        before.axes[i].position = (int32_t)bench_random_below(&seed, 100000);
        places.input->disturbance[i] = (int16_t)bench_random_below(&seed, 1000);
    }
    after = before;
    control(&after, places.input);
    for (loop = loops; loop < loops + LOOPS; loop++)
        run_loop();

    unsigned missed = print_table();
    missed += print_summary();
    printf("\nBars missed: %u.\n", missed);
    return missed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

#else

int main(void)
{
    puts("Single-stepping needs x86-64.");
    return EXIT_UNSUPPORTED;
}

#endif
