/* One flip in what safe objects keep outside a heap does no harm. */
#include "await.h"
#include "ecc/cpu.h"
#include "fixture.h"
#include "os/thread.h"

enum {
    SIZE = 1024,
    HEAP_SIZE = 16 * 1024,
    PATIENCE_S = 600
};

static uint8_t model[SIZE];

/* A path that is closed stands for one that the processor lacks. */
static void no_flip_opens_a_vector_path(void)
{
    for (enum rr_path path = RR_PATH_PORTABLE; path < RR_PATH_COUNT; path++) {
        for (unsigned bit = 0; bit < 8 * sizeof rr_cpu_disabled && rr_cpu_force(path); bit++) {
            rrmm_heap_t *const heap = new_heap(HEAP_SIZE);
            const rrmm_safe_t handle = new_object(heap, RRMM_ECC_CRC + bit % 4, model, SIZE);

            rr_cpu_disabled ^= 1U << bit;
            for (enum rr_path wider = path + 1; wider < RR_PATH_COUNT; wider++)
                CHECK(!rr_cpu_has(wider));
            CHECK(holds(heap, handle, model, 0, SIZE));
            rrmm_heap_destroy(heap);
        }
    }
}

static void a_scrub_restores_the_choice(void)
{
    rr_cpu_disabled = UINT32_MAX;

    rrmm_heap_t *const heap = new_heap(HEAP_SIZE);
    const unsigned best = rr_cpu_disabled;
    for (unsigned bit = 0; bit < 8 * sizeof rr_cpu_disabled; bit++) {
        rr_cpu_disabled ^= 1U << bit;
        CHECK_EQ(rrmm_scrub(heap, 1), 0);
        CHECK_EQ(rr_cpu_disabled, best);
    }
    rrmm_heap_destroy(heap);
}

static void flip(rrmm_scrubber_t *scrubber, size_t bit)
{
    __atomic_fetch_xor((uint8_t *)scrubber + bit / 8, 1U << bit % 8, __ATOMIC_SEQ_CST);
}

static void await_passes(rrmm_heap_t *heap, uint64_t more)
{
    for (const uint64_t goal = stats_of(heap).scrub_passes + more;
         stats_of(heap).scrub_passes < goal;)
        usleep(100);
}

/* A bit of each byte, or each bit, while it runs; and again just before it is stopped. */
static void the_scrubber_outlives_a_flip_in_itself(void)
{
    rrmm_heap_t *const heap = new_heap(HEAP_SIZE);
    const size_t threads = other_threads();

    for (size_t bit = 0; bit < 8 * sizeof(struct rr_thread); bit += getenv("THOROUGH") ? 1 : 7) {
        rrmm_scrubber_t *scrubber;

        CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 1), 0);
        flip(scrubber, bit);
        await_passes(heap, 2);
        flip(scrubber, bit);
        CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    }
    AWAIT(other_threads() == threads);
    rrmm_heap_destroy(heap);
}

int main(void)
{
    alarm(PATIENCE_S);
    RUN(no_flip_opens_a_vector_path);
    RUN(a_scrub_restores_the_choice);
    RUN(the_scrubber_outlives_a_flip_in_itself);
    return 0;
}
