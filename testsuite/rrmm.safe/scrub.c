/* Scrubbing: what a pass covers, how a budget bounds it, and the background thread.
 * test-flags: -Wl,--wrap=rr_scrub_step */
#include "safe/scrub.h"
#include "await.h"
#include "fixture.h"

#include <pthread.h>
#include <signal.h>
#include <sys/wait.h>

enum {
    HEAP_SIZE = 256 * 1024,
    SIZE = 20000
};

static uint64_t seed = 1;
static uint8_t model[SIZE];
static uint8_t sound[HEAP_SIZE];

/* Fills a heap with an object under each code, with holes between, and flips a bit in every word of
 * their descriptors and in every eighth unit.  Returns the number of flips. */
static uint64_t make_damaged_heap(rrmm_heap_t **heap)
{
    struct rr_object objects[RR_SAFE_CODE_MASK + 1];
    uint64_t flips = 0;

    *heap = new_heap(HEAP_SIZE);
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        void *const hole = rrmm_heap_alloc(*heap, 5000);

        objects[ecc - RRMM_ECC_CRC] = insides(*heap, new_object(*heap, ecc, model, SIZE));
        CHECK_EQ(rrmm_heap_free(*heap, hole), 0);
    }
    memcpy(sound, *heap, HEAP_SIZE);
    for (const struct rr_object *object = objects; object < objects + RR_COUNT(objects); object++) {
        for (int word = -RR_HEAP_WORD; word < RR_SAFE_DESCRIPTOR_SIZE; word += RR_HEAP_WORD) {
            descriptor_of(object)[word + (int)random_below(&seed, RR_HEAP_WORD)] ^= 0x10;
            flips++;
        }
        for (size_t unit = 0; unit < rr_object_units(object); unit += 8, flips++)
            *rr_object_address(object, random_below(&seed, object->code->planes), unit) ^= 2;
    }
    return flips;
}

static void expect_sound_again(rrmm_heap_t *heap, uint64_t flips)
{
    CHECK_EQ(stats_of(heap).corrected, flips);
    CHECK(memcmp(sound + RR_HEAP_CONTROL_SIZE, (uint8_t *)heap + RR_HEAP_CONTROL_SIZE,
                 HEAP_SIZE - RR_HEAP_CONTROL_SIZE) == 0);
    rrmm_heap_destroy(heap);
}

static void one_pass_repairs_everything(void)
{
    rrmm_heap_t *heap = NULL;
    const uint64_t flips = make_damaged_heap(&heap);

    CHECK_EQ(rrmm_scrub(heap, 0), 0);
    CHECK_EQ(stats_of(heap).corrected, 0);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    expect_sound_again(heap, flips);
}

static void a_pass_is_whole_wherever_the_cursor_was(void)
{
    rrmm_heap_t *heap = new_heap(HEAP_SIZE);
    const struct rr_object object = insides(heap, new_object(heap, RRMM_ECC_CRC, model, SIZE));

    for (uint64_t round = 1; round <= 30; round++) {
        CHECK_EQ(rrmm_scrub(heap, (size_t)round * 1000), 0);
        *rr_object_address(&object, 0, 0) ^= 1;
        *rr_object_address(&object, 1, rr_object_units(&object) - 1) ^= 1;
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK_EQ(stats_of(heap).corrected, 2 * round);
    }
    rrmm_heap_destroy(heap);
}

static void budgets_add_up_to_a_pass(void)
{
    for (size_t budget = 1; budget < HEAP_SIZE; budget *= 8) {
        rrmm_heap_t *heap = NULL;
        const uint64_t flips = make_damaged_heap(&heap);

        for (size_t done = 0; done < HEAP_SIZE; done += budget) {
            const uint64_t before = stats_of(heap).corrected;

            CHECK_EQ(rrmm_scrub(heap, budget), 0);
            /* The flips are densest under dec: one in 16 bytes. */
            CHECK_LE(stats_of(heap).corrected - before, budget / 16 + 6);
        }
        expect_sound_again(heap, flips);
    }
}

static void a_pass_goes_on_past_what_is_lost(void)
{
    rrmm_heap_t *heap = new_heap(HEAP_SIZE);
    struct rr_object objects[3];

    for (size_t i = 0; i < RR_COUNT(objects); i++)
        objects[i] = insides(heap, new_object(heap, RRMM_ECC_CRC, model, SIZE));
    ruin(&objects[0], 0);
    memset(descriptor_of(&objects[1]), 0, RR_SAFE_DESCRIPTOR_SIZE);
    *rr_object_address(&objects[0], 0, 1) ^= 1;
    *rr_object_address(&objects[2], 0, 1) ^= 1;
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
    CHECK_EQ(stats_of(heap).corrected, 2);
    CHECK_EQ(stats_of(heap).uncorrectable, 2);
    /* Neither is news any more. */
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(stats_of(heap).uncorrectable, 2);
    rrmm_heap_destroy(heap);
}

static void the_object_under_the_cursor_may_change(void)
{
    rrmm_heap_t *heap = new_heap(HEAP_SIZE);
    rrmm_safe_t handle = new_object(heap, RRMM_ECC_CRC, model, SIZE);

    for (int i = 0; i < 2000; i++) {
        CHECK_EQ(rrmm_scrub(heap, random_below(&seed, SIZE)), 0);
        CHECK_EQ(rrmm_safe_resize(heap, &handle, random_below(&seed, SIZE)), 0);
        if (i % 2) {
            CHECK_EQ(rrmm_safe_free(heap, handle), 0);
            CHECK_EQ(rrmm_safe_alloc_ex(heap, SIZE, RRMM_ECC_CRC + (unsigned)i / 2 % 4, &handle),
                     0);
        }
    }
    CHECK_EQ(stats_of(heap).corrected + stats_of(heap).uncorrectable, 0);
    rrmm_heap_destroy(heap);
}

static void await_repairs(rrmm_heap_t *heap, uint64_t count)
{
    AWAIT(stats_of(heap).corrected >= count);
}

static void the_scrubber_makes_a_pass_each_period(void)
{
    for (unsigned period = 0; period <= 2; period += 2) {
        rrmm_heap_t *heap = new_heap(HEAP_SIZE);
        const struct rr_object object = insides(heap, new_object(heap, RRMM_ECC_CRC, model, SIZE));
        rrmm_scrubber_t *scrubber = NULL;

        CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, period), 0);
        for (size_t i = 1; i <= 5; i++) {
            __atomic_fetch_xor(rr_object_address(&object, 0, 10 - i), 1, __ATOMIC_RELAXED);
            await_repairs(heap, i);
        }
        CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
        rrmm_heap_destroy(heap);
    }
}

static void the_scrubber_starts_at_once_rests_and_stops_at_once(void)
{
    rrmm_heap_t *heap = NULL;
    const uint64_t flips = make_damaged_heap(&heap);
    rrmm_scrubber_t *scrubber = NULL;

    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, UINT32_MAX), 0);
    await_repairs(heap, flips);
    AWAIT(rr_heap_peek(heap, RR_HEAP_PASSES) != 0 && other_threads_sleep());
    CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    CHECK_EQ(rr_heap_peek(heap, RR_HEAP_PASSES), 1);
    expect_sound_again(heap, flips);
}

static rrmm_scrubber_t *running;

static void look_from_the_scrubber(rrmm_heap_t *heap, const rrmm_fault_t *fault, void *looked)
{
    sigset_t blocked;

    (void)heap;
    (void)fault;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    CHECK(sigismember(&blocked, SIGTERM) && !sigismember(&blocked, SIGBUS));
    CHECK_EQ(rrmm_scrubber_stop(running), EDEADLK);
    *(bool *)looked = true;
}

static void the_scrubber_keeps_out_of_the_way_of_signals_and_fork(void)
{
    rrmm_heap_t *heap = new_heap(HEAP_SIZE);
    const struct rr_object object = insides(heap, new_object(heap, RRMM_ECC_CRC, model, SIZE));
    bool looked = false;
    int status = -1;

    CHECK_EQ(rrmm_heap_set_fault_handler(heap, look_from_the_scrubber, &looked), 0);
    CHECK_EQ(rrmm_scrubber_start(&running, heap, 1), 0);
    __atomic_fetch_xor(rr_object_address(&object, 0, 0), 1, __ATOMIC_SEQ_CST);
    await_repairs(heap, 1);
    if (fork() == 0)
        _exit(rrmm_scrubber_stop(running));
    CHECK(wait(&status) > 0 && status == 0);
    CHECK_EQ(rrmm_scrubber_stop(running), 0);
    CHECK(looked);
    rrmm_heap_destroy(heap);
}

static atomic_uint scrubber_steps;

__typeof__(rr_scrub_step) __real_rr_scrub_step, __wrap_rr_scrub_step;

bool __wrap_rr_scrub_step(struct rr_scrub *scrub)
{
    scrubber_steps++;
    return __real_rr_scrub_step(scrub);
}

static void the_scrubber_outlives_a_wiped_heap(void)
{
    rrmm_heap_t *heap = NULL;
    rrmm_scrubber_t *scrubber = NULL;

    CHECK_EQ(rrmm_heap_init(&heap, sound, sizeof sound, 0), 0);
    new_object(heap, RRMM_ECC_CRC, model, SIZE);
    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 1), 0);
    AWAIT(stats_of(heap).scrub_passes != 0);
    memset(sound, 0, sizeof sound);
    scrubber_steps = 0;
    AWAIT(scrubber_steps >= 3);
    CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
}

static void the_scrubber_refuses_bad_arguments(void)
{
    rrmm_heap_t *heap = NULL;
    rrmm_scrubber_t *scrubber = NULL;

    CHECK_EQ(rrmm_heap_create(&heap, HEAP_SIZE, RRMM_HEAP_SINGLE_THREAD), 0);
    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 1), EINVAL);
    CHECK_EQ(rrmm_scrubber_start(&scrubber, NULL, 1), EINVAL);
    CHECK_EQ(rrmm_scrubber_start(NULL, heap, 1), EINVAL);
    CHECK_EQ(rrmm_scrubber_stop(scrubber), EINVAL);
    rrmm_heap_destroy(heap);
}

int main(void)
{
    RUN(one_pass_repairs_everything);
    RUN(a_pass_is_whole_wherever_the_cursor_was);
    RUN(budgets_add_up_to_a_pass);
    RUN(a_pass_goes_on_past_what_is_lost);
    RUN(the_object_under_the_cursor_may_change);
    RUN(the_scrubber_makes_a_pass_each_period);
    RUN(the_scrubber_starts_at_once_rests_and_stops_at_once);
    RUN(the_scrubber_keeps_out_of_the_way_of_signals_and_fork);
    RUN(the_scrubber_outlives_a_wiped_heap);
    RUN(the_scrubber_refuses_bad_arguments);
    return 0;
}
