/* Faults during a step and between steps: what is committed, and what is reported.  A stuck bit is
 * modelled in place of the cache flush that comes before each reading back. */
#include "fixture.h"

enum {
    WORDS = 21,
    HEAP_SIZE = 4096 + 1024
};

static _Alignas(RR_CACHE_LINE) uint8_t buffer[HEAP_SIZE], sound[HEAP_SIZE];
static struct counter it;
static struct faults faults;

/* What the step does besides counting. */
static struct {
    unsigned runs, bad_runs; /* a bit for each */
    uint8_t *byte;
    uint8_t mask;
    bool late; /* after the step's work */
    int result;
} plan;

static uint8_t *stuck_byte, stuck_bit;

void rr_cpu_flush(const void *address)
{
    if (address == stuck_byte)
        *stuck_byte |= stuck_bit;
}

static int faulty_step(void *memory, const void *input)
{
    const bool is_bad = (plan.bad_runs >> plan.runs++ & 1) != 0;

    if (is_bad && !plan.late)
        *plan.byte ^= plan.mask;
    count_up(memory, input);
    if (is_bad && plan.late)
        *plan.byte ^= plan.mask;
    return is_bad ? plan.result : 0;
}

static void plan_flip(unsigned bad_runs, void *start, size_t bit, bool late)
{
    plan.runs = 0;
    plan.bad_runs = bad_runs;
    plan.byte = (uint8_t *)start + bit / 8;
    plan.mask = (uint8_t)(1U << bit % 8);
    plan.late = late;
    plan.result = 0;
}

static void set_up(void)
{
    rrmm_heap_t *heap;

    free(it.memory);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    CHECK_EQ(rrmm_heap_set_fault_handler(heap, note_fault, &faults), 0);
    it = new_counter(heap, WORDS);
    CHECK_EQ(step_with(&it, count_up, 0), 0);
    faults.count = 0;
    memcpy(sound, buffer, sizeof sound);
}

static void any_flip_in_the_working_copy_is_outvoted(void)
{
    uint64_t count = 1;

    set_up();
    for (size_t bit = 0; bit < WORDS * 64; bit++) {
        for (unsigned way = 0; way < 4; way++) {
            plan_flip(1U << way / 2, it.memory, bit, way % 2 != 0);
            CHECK_EQ(step_with(&it, faulty_step, 0), 0);
            CHECK_EQ(plan.runs, 3);
            CHECK(it.memory[0] == ++count && is_commit(it.memory, WORDS));
            expect_fault(&faults, it.memory, RRMM_FAULT_DATA, RRMM_FAULT_CORRECTED);
        }
    }
    CHECK_EQ(count_of(&it), count);
    CHECK_EQ(stats_of(it.heap).corrected, count - 1);
}

static void a_wrong_result_is_outvoted(void)
{
    set_up();
    for (unsigned bad_runs = 1; bad_runs < 8; bad_runs++) {
        const bool is_majority = bad_runs == 3 || bad_runs > 4;
        const uint64_t before = count_of(&it);

        plan_flip(bad_runs, it.memory, 0, false);
        plan.mask = 0;
        plan.result = 5;
        CHECK_EQ(step_with(&it, faulty_step, 0), is_majority ? 5 : 0);
        CHECK_EQ(count_of(&it), before + !is_majority);
    }
}

static int never_the_same(void *memory, const void *input)
{
    (void)input;
    ((uint8_t *)memory)[WORDS * 8 - 1] ^= (uint8_t)++plan.runs;
    return 0;
}

static void three_runs_that_differ_commit_nothing(void)
{
    set_up();
    plan.runs = 0;
    CHECK_EQ(step_with(&it, never_the_same, 0), EAGAIN);
    CHECK_EQ(plan.runs, 3);
    expect_fault(&faults, it.memory, RRMM_FAULT_DATA, RRMM_FAULT_UNCORRECTABLE);
    CHECK_EQ(count_of(&it), 1);
}

static size_t input_size;

/* Depends on the last byte of its input. */
static int check_last_byte(void *memory, const void *input)
{
    const int result = faulty_step(memory, input);

    ((uint64_t *)memory)[1] += ((const uint8_t *)input)[input_size - 1];
    return result;
}

static int step_on_flipped_input(size_t size, unsigned bad_runs)
{
    static size_t input[10000 / sizeof(size_t)];

    set_up();
    memset(input, 0, sizeof input);
    input[0] = WORDS;
    input_size = size;
    plan_flip(bad_runs, input, size * 8 - 1, false);

    const int error =
        rrmm_state_step(it.heap, it.state, it.memory, check_last_byte, input, size, 0);
    expect_fault(&faults, input, RRMM_FAULT_DATA,
                 error == 0 ? RRMM_FAULT_CORRECTED : RRMM_FAULT_UNCORRECTABLE);
    CHECK_EQ(count_of(&it), error == 0 ? 2 : 1);
    return error;
}

static void a_flip_in_the_input_is_outvoted_or_refused(void)
{
    for (unsigned bad_runs = 1; bad_runs <= 2; bad_runs++) {
        CHECK_EQ(step_on_flipped_input(9, bad_runs), 0);
        CHECK_EQ(step_on_flipped_input(4096, bad_runs), 0);
        CHECK_EQ(step_on_flipped_input(4097, bad_runs), EAGAIN);
    }
}

static void any_flip_in_the_heap_during_a_step_is_harmless(void)
{
    set_up();
    for (size_t bit = 0; bit < stats_of(it.heap).used * 8; bit++) {
        memcpy(buffer, sound, sizeof buffer);
        plan_flip(1 + bit % 2, buffer + RR_HEAP_FIRST, bit, false);
        CHECK_EQ(step_with(&it, faulty_step, 0), 0);
        CHECK_EQ(count_of(&it), 2);
        CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
    }
}

static bool is_in_use(const struct rr_state *parts, const uint8_t *byte)
{
    const uintptr_t in_control = (uintptr_t)byte - (uintptr_t)(buffer + parts->control);

    return (byte >= rr_state_line(parts, 1, 0) && byte < rr_state_line(parts, 2, 0)) ||
           (byte >= rr_state_check(parts, 1, 0) && byte < rr_state_check(parts, 2, 0)) ||
           (in_control < RR_STATE_CONTROL_SIZE && in_control % RR_HEAP_GRANULE < RR_HEAP_WORD);
}

static void a_scrub_repairs_and_counts_any_flip(void)
{
    set_up();

    const struct rr_state parts = parts_of(&it);
    for (size_t bit = 0; bit < sizeof buffer * 8; bit++) {
        if (!is_in_use(&parts, buffer + bit / 8))
            continue;
        memcpy(buffer, sound, sizeof buffer);
        buffer[bit / 8] ^= (uint8_t)(1U << bit % 8);
        CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
        CHECK_EQ(buffer[bit / 8], sound[bit / 8]);
        CHECK_EQ(stats_of(it.heap).corrected, 1);
    }
}

static void a_read_repairs_what_it_meets(void)
{
    set_up();
    committed_line(&it, 2)[7] ^= 0x81;
    CHECK_EQ(count_of(&it), 1);
    expect_fault(&faults, committed_line(&it, 2), RRMM_FAULT_DATA, RRMM_FAULT_CORRECTED);
    CHECK_EQ(count_of(&it) + faults.count, 1);
    for (unsigned bit = 0; bit < 64; bit++) {
        it.state.bits ^= UINT64_C(1) << bit;
        CHECK_EQ(step_with(&it, count_up, 0), 0);
        CHECK_EQ(count_of(&it), bit + 2);
        it.state.bits ^= UINT64_C(1) << bit;
    }
}

static uint64_t *control_word(unsigned word)
{
    return (uint64_t *)(void *)(buffer + parts_of(&it).control + word * RR_HEAP_GRANULE);
}

static void a_ruined_control_word_is_rebuilt(void)
{
    set_up();
    for (uint64_t count = 1; count < 5 * RR_STATE_WORDS; count++) {
        uint64_t *const word = control_word((unsigned)(count / 5));

        *word ^= 0xbeef00;
        CHECK_EQ(count_of(&it), count);
        CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
        expect_fault(&faults, word, RRMM_FAULT_BOOKKEEPING, RRMM_FAULT_CORRECTED);
        CHECK_EQ(step_with(&it, count_up, 0), 0);
    }
}

static void the_sequence_number_may_wrap_around(void)
{
    set_up();

    const struct rr_state parts = parts_of(&it);
    rr_state_publish(&parts, RR_GUARD_LIMIT - 8 + rr_commit_slot(rr_state_last_commit(&parts)));
    rr_state_reset_control(&parts);
    for (uint64_t count = 2; count < 8; count++) {
        CHECK_EQ(step_with(&it, count_up, 0), 0);
        *control_word(RR_STATE_COMMIT) = 0;
        CHECK_EQ(count_of(&it), count);
    }
}

/* The top nine bits of a tag are its check bits and size, so some of these commits are valid tags
 * where they lie. The pin that follows then reads as an info word, of a code that depends on the
 * slot. */
static void a_late_commit_does_not_mislead_the_rebuilding_of_a_header(void)
{
    for (uint64_t round = 0; round < 512 * (RR_STATE_NO_SLOT + 1); round++) {
        const uint64_t top = round % 512, pin = round / 512;

        set_up();

        const struct rr_state parts = parts_of(&it);
        rr_state_publish(&parts, top << 31 | rr_commit_slot(rr_state_last_commit(&parts)));
        rr_state_reset_control(&parts);
        rr_heap_store(it.heap, parts.control + RR_STATE_PIN * RR_HEAP_GRANULE, pin);
        memset(buffer + parts.control - RR_HEAP_DESCRIPTOR - RR_HEAP_WORD, 0, RR_HEAP_WORD);
        CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
        CHECK_EQ(count_of(&it), 1);
        CHECK_EQ(rrmm_state_destroy(it.heap, it.state), 0);
        /* For the next round, as a freed object may leave it. */
        rr_heap_store(it.heap, parts.control + RR_SAFE_SEQUENCE, RR_SAFE_FIRST_SEQUENCE);
    }
}

static void expect_loss(void)
{
    plan_flip(0, NULL, 0, false);
    CHECK_EQ(step_with(&it, faulty_step, 0), EBADMSG);
    CHECK_EQ(plan.runs, 0);
    CHECK_EQ(rrmm_state_read(it.heap, it.state, 0, it.memory, WORDS * 8), EBADMSG);
    CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), EBADMSG);
    CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
    CHECK_EQ(stats_of(it.heap).uncorrectable, 3);
    CHECK_EQ(rrmm_state_destroy(it.heap, it.state), 0);
    CHECK_EQ(stats_of(it.heap).used, 0);
}

static void a_lost_state_is_refused_and_can_be_destroyed(void)
{
    set_up();
    memset(committed_line(&it, 1), 0x5a, 20);
    expect_loss();
    set_up();
    *control_word(RR_STATE_COMMIT) = *control_word(RR_STATE_VERSIONS + 1) = 0;
    expect_loss();
}

static void a_stuck_bit_is_read_through_and_its_block_retired(void)
{
    set_up();
    stuck_byte = committed_line(&it, 0) + (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 7 : 0);
    stuck_bit = 0x80;
    *stuck_byte |= stuck_bit;
    CHECK_EQ(count_of(&it), 1);
    expect_fault(&faults, committed_line(&it, 0), RRMM_FAULT_DATA, RRMM_FAULT_STUCK);
    CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
    CHECK_EQ(step_with(&it, count_up, 0), 0);
    CHECK_EQ(count_of(&it), 2);
    CHECK_EQ(rrmm_state_destroy(it.heap, it.state), 0);
    CHECK_GE(stats_of(it.heap).retired, 3 * WORDS * 8);
    stuck_byte = NULL;
}

int main(void)
{
    RUN(any_flip_in_the_working_copy_is_outvoted);
    RUN(a_wrong_result_is_outvoted);
    RUN(three_runs_that_differ_commit_nothing);
    RUN(a_flip_in_the_input_is_outvoted_or_refused);
    RUN(any_flip_in_the_heap_during_a_step_is_harmless);
    RUN(a_scrub_repairs_and_counts_any_flip);
    RUN(a_read_repairs_what_it_meets);
    RUN(a_ruined_control_word_is_rebuilt);
    RUN(the_sequence_number_may_wrap_around);
    RUN(a_late_commit_does_not_mislead_the_rebuilding_of_a_header);
    RUN(a_lost_state_is_refused_and_can_be_destroyed);
    RUN(a_stuck_bit_is_read_through_and_its_block_retired);
    return 0;
}
