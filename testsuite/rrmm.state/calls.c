/* The calls on states, with no fault: sizes, results, errors, and the other tenants of a heap. */
#include "filter.h"
#include "fixture.h"

#include <rrmm/seal.h>
#include <sys/wait.h>

static size_t runs, step_size;

static int add_to_each(void *memory, const void *input)
{
    runs++;
    for (size_t i = 0; i < step_size; i++)
        ((uint8_t *)memory)[i] += *(const uint8_t *)input;
    return 0;
}

static void check_size(size_t size)
{
    uint8_t *const model = calloc(size + 1, 1), *const block = malloc(size + 2),
                   *const at = block + 1;
    rrmm_heap_t *const heap = new_heap(RRMM_HEAP_MIN_SIZE + rrmm_state_size(size));
    uint64_t seed = size;
    rrmm_state_t state;

    fill_randomly(&seed, model, size);
    CHECK_EQ(rrmm_state_create(heap, model, size, &state), 0);
    CHECK_LE(stats_of(heap).used, rrmm_state_size(size));
    step_size = size;
    for (uint8_t amount = 1; amount <= 4; amount++) {
        fill_randomly(&seed, block, size + 2);
        block[0] = at[size] = 0xee;
        runs = 0;
        CHECK_EQ(rrmm_state_step(heap, state, at, add_to_each, &amount, 1,
                                 amount == 2 ? RRMM_STEP_ONCE : 0),
                 0);
        CHECK_EQ(runs, amount == 2 ? 1 : 2);
        add_to_each(model, &amount);
        CHECK(memcmp(at, model, size) == 0 && block[0] == 0xee && at[size] == 0xee);

        const size_t offset = random_below(&seed, size + 1);
        const size_t length = random_below(&seed, size - offset + 1);
        memset(block, 0xee, size + 2);
        CHECK_EQ(rrmm_state_read(heap, state, offset, at, length), 0);
        CHECK(memcmp(at, model + offset, length) == 0 && at[length] == 0xee);
    }
    CHECK_EQ(rrmm_state_read(heap, state, size, NULL, 0), 0);
    CHECK_EQ(rrmm_state_read(heap, state, size, at, 1), ERANGE);
    CHECK_EQ(rrmm_state_read(heap, state, SIZE_MAX, at, 2), ERANGE);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(rrmm_state_destroy(heap, state), 0);
    CHECK_EQ(stats_of(heap).used + stats_of(heap).corrected, 0);
    rrmm_heap_destroy(heap);
    free(model);
    free(block);
}

static void any_size_fits_a_heap_sized_by_the_manual(void)
{
    for (size_t size = 0; size < 200; size++)
        check_size(size);
    for (size_t size = 200; size < 1200000; size += size / 3)
        check_size(size);
}

static void a_null_initial_value_is_zeros(void)
{
    static uint8_t buffer[8192], found[200];
    rrmm_heap_t *heap;
    rrmm_state_t state;

    memset(buffer, 0xee, sizeof buffer);
    memset(found, 0xee, sizeof found);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    CHECK_EQ(rrmm_state_create(heap, NULL, sizeof found, &state), 0);
    CHECK_EQ(rrmm_state_read(heap, state, 0, found, sizeof found), 0);
    CHECK(memcmp(found, (uint8_t[sizeof found]){0}, sizeof found) == 0);
}

static int decline(void *memory, const void *input)
{
    count_up(memory, input);
    ((uint64_t *)memory)[1] = ++runs; /* only the results need agree */
    return -7;
}

static void a_result_other_than_0_commits_nothing(void)
{
    struct counter it = new_counter(new_heap(65536), 20);

    runs = 0;
    CHECK_EQ(step_with(&it, decline, 0), -7);
    CHECK_EQ(step_with(&it, decline, RRMM_STEP_ONCE), -7);
    CHECK_EQ(runs, 3);
    CHECK_EQ(count_of(&it), 0);
    CHECK_EQ(stats_of(it.heap).corrected + stats_of(it.heap).uncorrectable, 0);
    drop_counter(&it);
}

static void bad_arguments_change_nothing(void)
{
    struct counter it = new_counter(new_heap(65536), 20);
    rrmm_heap_t *const heap = it.heap;
    const size_t size = sizeof it.words;
    rrmm_state_t other = {0};

    CHECK_EQ(rrmm_state_create(NULL, NULL, 1, &other), EINVAL);
    CHECK_EQ(rrmm_state_create(heap, NULL, 1, NULL), EINVAL);
    CHECK_EQ(rrmm_state_create(heap, NULL, 30000, &other), ENOMEM);
    CHECK_EQ(rrmm_state_create(heap, NULL, SIZE_MAX, &other), ENOMEM);
    CHECK_EQ(rrmm_state_create(heap, NULL, SIZE_MAX / 3, &other), ENOMEM);
    CHECK(rrmm_state_size(SIZE_MAX) == SIZE_MAX && rrmm_state_size(SIZE_MAX / 3) == SIZE_MAX);
    CHECK_EQ(rrmm_state_step(NULL, it.state, it.memory, count_up, &it.words, size, 0), EINVAL);
    CHECK_EQ(rrmm_state_step(heap, other, it.memory, count_up, &it.words, size, 0), EINVAL);
    CHECK_EQ(rrmm_state_step(heap, it.state, NULL, count_up, &it.words, size, 0), EINVAL);
    CHECK_EQ(rrmm_state_step(heap, it.state, it.memory, count_up, NULL, size, 0), EINVAL);
    CHECK_EQ(rrmm_state_step(heap, it.state, it.memory, count_up, it.memory + 19, size, 0), EINVAL);
    CHECK_EQ(step_with(&it, NULL, 0), EINVAL);
    CHECK_EQ(step_with(&it, count_up, 2), EINVAL);
    CHECK_EQ(rrmm_state_read(heap, it.state, 0, NULL, 1), EINVAL);
    CHECK_EQ(rrmm_state_destroy(heap, other), EINVAL);
    CHECK_EQ(rrmm_state_destroy(NULL, it.state), EINVAL);
    CHECK_EQ(count_of(&it), 0);

    CHECK_EQ(rrmm_state_destroy(heap, it.state), 0);
    CHECK_EQ(rrmm_state_create(heap, NULL, 160, &other), 0); /* in the same place */
    CHECK_EQ(step_with(&it, count_up, 0), ESTALE);
    CHECK_EQ(rrmm_state_read(heap, it.state, 0, it.memory, 1), ESTALE);
    CHECK_EQ(rrmm_state_destroy(heap, it.state), ESTALE);
    drop_counter(&it);
}

static void states_seals_and_safe_objects_refuse_each_other(void)
{
    static uint8_t table[1000];
    struct counter it = new_counter(new_heap(65536), 20);
    rrmm_safe_t object;
    rrmm_seal_t seal;

    CHECK_EQ(rrmm_seal(it.heap, table, sizeof table, &seal), 0);
    CHECK_EQ(rrmm_safe_alloc(it.heap, 161, &object), 0);
    CHECK_EQ(rrmm_state_read(it.heap, (rrmm_state_t){seal.bits}, 0, it.memory, 1), EINVAL);
    CHECK_EQ(rrmm_state_destroy(it.heap, (rrmm_state_t){seal.bits}), EINVAL);
    CHECK_EQ(rrmm_state_destroy(it.heap, (rrmm_state_t){object.bits}), EINVAL);
    CHECK_EQ(rrmm_unseal(it.heap, (rrmm_seal_t){it.state.bits}), EINVAL);
    CHECK_EQ(rrmm_safe_free(it.heap, (rrmm_safe_t){it.state.bits}), EINVAL);
    CHECK_EQ(rrmm_seal_program(it.heap), ENOMEM); /* it has looked at every block by then */
    CHECK_EQ(rrmm_scrub(it.heap, SIZE_MAX), 0);
    CHECK_EQ(count_of(&it) + stats_of(it.heap).uncorrectable, 0);
    drop_counter(&it);
}

/* The heap's lock is held throughout, and a flip in each part has to be repaired. */
static void a_step_takes_no_lock_and_makes_no_system_call(void)
{
    rrmm_heap_t *heap;
    int status = 0;
    const pid_t child = fork();

    if (child == 0) {
        CHECK_EQ(rrmm_heap_create(&heap, 65536, RRMM_HEAP_PRIORITY_INHERIT), 0);

        const struct counter it = new_counter(heap, 300);
        uint8_t *const control = (uint8_t *)heap + parts_of(&it).control;
        CHECK_EQ(rr_heap_lock(heap), 0);
        *committed_line(&it, 3) ^= 1;
        control[0] ^= 1;
        control[RR_SAFE_TAG - RR_SAFE_DESCRIPTOR_SIZE] ^= 1;
        control[RR_SAFE_INFO - RR_SAFE_DESCRIPTOR_SIZE] ^= 1;
        CHECK(filter_system_calls(SYS_exit_group, FILTER_ALLOW, FILTER_KILL_PROCESS));
        for (int i = 0; i < 10; i++)
            CHECK_EQ(step_with(&it, count_up, 0), 0);
        _exit(it.memory[0] == 10 && stats_of(heap).corrected == 4 ? 0 : 1);
    }
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

int main(void)
{
    RUN(any_size_fits_a_heap_sized_by_the_manual);
    RUN(a_null_initial_value_is_zeros);
    RUN(a_result_other_than_0_commits_nothing);
    RUN(bad_arguments_change_nothing);
    RUN(states_seals_and_safe_objects_refuse_each_other);
    RUN_IF(can_filter_system_calls(), "no seccomp", a_step_takes_no_lock_and_makes_no_system_call);
    return 0;
}
