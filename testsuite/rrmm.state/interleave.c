/* Stops a call at each of its instructions, and there does what a reset or another thread might.
 * test-flags: -I"$top_srcdir"/bench/lib */
#include "fixture.h"
#include "single-step.h"

enum {
    WORDS = 21,
    HEAP_SIZE = 4096 + 1024,
    MOST_INSTRUCTIONS = 100000
};

static _Alignas(RR_CACHE_LINE) uint8_t buffer[HEAP_SIZE], copy[HEAP_SIZE], last_seen[HEAP_SIZE];
static struct counter it;
static uint64_t newest, instructions;
static unsigned period;

static void set_up(void)
{
    rrmm_heap_t *heap;

    free(it.memory);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, RRMM_HEAP_SINGLE_THREAD), 0);
    it = new_counter(heap, WORDS);
    newest = instructions = 0;
}

/* count_of would call malloc. */
static uint64_t read_count(rrmm_heap_t *heap)
{
    uint64_t words[WORDS];

    CHECK_EQ(rrmm_state_read(heap, it.state, 0, words, sizeof words), 0);
    CHECK(is_commit(words, WORDS));
    return words[0];
}

static void check_old_or_new(uint64_t count)
{
    CHECK(count == newest || count == newest + 1);
    newest = count;
}

static void reset_here(ucontext_t *context)
{
    uint64_t memory[WORDS];
    struct counter resumed = {.state = it.state, .words = WORDS, .memory = memory};

    (void)context;
    if (memcmp(last_seen, buffer, sizeof buffer) == 0)
        return;
    instructions++;
    memcpy(last_seen, buffer, sizeof buffer);
    memcpy(copy, buffer, sizeof buffer);
    CHECK_EQ(rrmm_heap_attach(&resumed.heap, copy, sizeof copy, 0), 0);
    CHECK_EQ(rrmm_scrub(resumed.heap, SIZE_MAX), 0);
    check_old_or_new(read_count(resumed.heap));

    /* Neither a pin nor an unfinished commit is left. */
    const struct rr_state parts = parts_of(&resumed);
    CHECK(rr_state_unpin(&parts, rr_state_pin(&parts)));
    CHECK_EQ(stats_of(resumed.heap).corrected + stats_of(resumed.heap).uncorrectable, 0);
    memset(copy + parts.control, 0, RR_HEAP_WORD);
    CHECK_EQ(step_with(&resumed, count_up, 0), 0);
    CHECK_EQ(read_count(resumed.heap), newest + 1);
}

static void a_reset_in_a_step_leaves_the_old_state_or_the_new(void)
{
    set_up();

    const struct rr_state parts = parts_of(&it);
    CHECK_EQ(rr_state_pin(&parts), 0);
    single_step_begin(reset_here);
    for (unsigned i = 0; i < 3; i++)
        CHECK_EQ(step_with(&it, count_up, i == 1 ? RRMM_STEP_ONCE : 0), 0);
    single_step_end();
    CHECK_EQ(newest, 3);
    CHECK_GE(instructions, 3 * 6);
}

static void read_and_scrub_here(ucontext_t *context)
{
    (void)context;
    check_old_or_new(read_count(it.heap));
    CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
}

static void a_read_in_a_step_gets_the_old_state_or_the_new(void)
{
    set_up();
    single_step_begin(read_and_scrub_here);
    for (unsigned i = 0; i < 2; i++)
        CHECK_EQ(step_with(&it, count_up, 0), 0);
    single_step_end();
    CHECK_EQ(newest, 2);
    CHECK_EQ(stats_of(it.heap).corrected + stats_of(it.heap).uncorrectable, 0);
}

/* No two runs agree, so it leaves a free slot full of valid lines that are no commit. */
static int scribble(void *memory, const void *input)
{
    static uint64_t seed;

    (void)input;
    fill_randomly(&seed, memory, WORDS * sizeof(uint64_t));
    return 0;
}

/* Each step runs to its end while the other call stands still, so none can have waited for it. */
static void step_here(ucontext_t *context)
{
    (void)context;
    if (++instructions % period != 0)
        return;
    CHECK_EQ(step_with(&it, count_up, 0), 0);
    CHECK(it.memory[0] == ++newest && is_commit(it.memory, WORDS));
}

static void step_and_fail_here(ucontext_t *context)
{
    CHECK_LE(instructions, MOST_INSTRUCTIONS);
    step_here(context);
    if (instructions % period == 0)
        CHECK_EQ(step_with(&it, scribble, 0), EAGAIN);
}

static void a_reader_finishes_among_any_number_of_steps(void)
{
    set_up();
    for (period = 1; period < 400; period += 1 + period / 4) {
        const uint64_t before = newest;

        instructions = 0;
        single_step_begin(step_and_fail_here);
        const uint64_t count = read_count(it.heap);
        single_step_end();
        CHECK_GE(count, before);
    }
    CHECK_EQ(stats_of(it.heap).corrected, 0);
}

/* A repair that came late would put old bytes into a new commit. */
static void step_and_flip_here(ucontext_t *context)
{
    CHECK_LE(*committed_line(&it, 0) ^ (uint8_t)newest, 1);
    step_here(context);
    if (instructions % period == 0)
        *committed_line(&it, 0) ^= 1;
}

static void a_repair_never_undoes_a_commit(void)
{
    set_up();
    for (period = 4; period < 100; period += period / 2) {
        instructions = 0;
        single_step_begin(step_and_flip_here);
        CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
        single_step_end();
    }
    CHECK_EQ(read_count(it.heap), newest);
    CHECK_EQ(stats_of(it.heap).uncorrectable, 0);
}

#if CAN_SINGLE_STEP
static int register_to_flip;

static void flip_register_in_step(ucontext_t *context)
{
    if ((uintptr_t)context->uc_mcontext.gregs[REG_RIP] != (uintptr_t)count_up)
        return;
    context->uc_mcontext.gregs[register_to_flip] ^= 1 << 20;
    single_step_end();
}

/* It saves the registers, as one that the library does not use would bring its flip back here. */
__attribute__((noinline)) static int step_apart(void)
{
    const int error = step_with(&it, count_up, 0);

    __asm__ volatile("" : : : "rbx", "r12", "r13", "r14", "r15");
    return error;
}

/* The frame pointer is left out: it is as the stack pointer, where the compiler keeps one. */
static void a_flip_in_a_preserved_register_is_outvoted(void)
{
    static const int registers[] = {REG_RBX, REG_R12, REG_R13, REG_R14, REG_R15};

    set_up();
    for (size_t i = 0; i < RR_COUNT(registers); i++) {
        register_to_flip = registers[i];
        single_step_begin(flip_register_in_step);
        CHECK_EQ(step_apart(), 0);
        CHECK_EQ(read_count(it.heap), i + 1);
    }
}
#endif

int main(void)
{
    if (!CAN_SINGLE_STEP || is_emulated())
        skip_test("single-stepping needs x86-64");
    RUN(a_reset_in_a_step_leaves_the_old_state_or_the_new);
    RUN(a_read_in_a_step_gets_the_old_state_or_the_new);
    RUN(a_reader_finishes_among_any_number_of_steps);
    RUN(a_repair_never_undoes_a_commit);
#if CAN_SINGLE_STEP
    RUN(a_flip_in_a_preserved_register_is_outvoted);
#endif
    return 0;
}
