/* Rebuilding among threads, in a heap that holds another, and after more damage than it can undo.
 */
#include "scene.h"

#include <pthread.h>
#include <sched.h>

enum {
    SIZE = 64 * 1024,
    THREADS = 3,
    TARGETS = 16
};

static unsigned char *buffer;
static rrmm_heap_t *heap;
static atomic_bool running;
static atomic_uint turns;
static uint64_t seed = 1;

static void *work(void *argument)
{
    while (running) {
        model_run(argument, 3);
        turns++;
        sched_yield();
    }
    return NULL;
}

static void let_a_thread_work(void)
{
    for (const unsigned seen = turns; turns == seen;)
        sched_yield();
}

/* It falls between two calls. */
static void strike(uint64_t offset)
{
    uint64_t word;

    ruin(&word, sizeof word, (pattern_t)random_below(&seed, PATTERNS), &seed);
    CHECK_EQ(rr_heap_lock(heap), 0);
    *rr_heap_word(heap, offset) = word;
    rr_heap_unlock(heap);
}

/* Most headers move, so those that are struck belong to blocks that stay, among the busy ones. */
static void threads_go_on_while_words_are_rebuilt(void)
{
    static model_t models[THREADS];
    pthread_t threads[THREADS];
    void *targets[TARGETS];

    heap = heap_in(buffer, SIZE, 0);
    for (size_t i = 0; i < THREADS; i++)
        models[i] = (model_t){.heap = heap, .seed = i, .largest = 600, .damaged = true};
    for (size_t i = 0; i < TARGETS; i++) {
        model_run(&models[i % THREADS], 10);
        targets[i] = rrmm_heap_alloc(heap, 600);
    }
    running = true;
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, work, &models[i]), 0);
    for (int round = 0; round < (is_thorough() ? 3000 : 100); round++) {
        const uint64_t header = offset_in(heap, targets[random_below(&seed, TARGETS)]) - 8;
        strike(round % 2 == 0 ? header : RR_HEAP_USED + 8 * random_below(&seed, 64));
        for (int part = 0; part < 4; part++) {
            let_a_thread_work();
            CHECK_EQ(rrmm_scrub(heap, random_below(&seed, SIZE / 2)), 0);
        }
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        /* A free may carry the cursor past a block that the damage had left unmerged. */
        for (int passes = 1; rrmm_heap_check(heap) != 0; passes++)
            CHECK(passes < 3 && rrmm_scrub(heap, SIZE_MAX) == 0);
    }
    running = false;
    for (size_t i = 0; i < THREADS; i++) {
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
        model_free_all(&models[i]);
    }
    for (size_t i = 0; i < TARGETS; i++)
        CHECK_EQ(rrmm_heap_free(heap, targets[i]), 0);
    check_empty(heap);
}

/* A whole scrub starts the pass again. No doubt may outlive it, to cost a later header its block.
 */
static void rebuilding_may_be_restarted_at_any_step(void)
{
    const uint64_t firsts[] = {RR_HEAP_PHASE, RR_HEAP_USED, RR_HEAP_FIRST - 8};

    for (size_t i = 0; i < RR_COUNT(firsts); i++) {
        for (int steps = 0; steps < 40; steps++) {
            heap = heap_in(buffer, SIZE, 0);
            void *blocks[] = {rrmm_heap_alloc(heap, 300), rrmm_heap_alloc(heap, 300)};

            strike(firsts[i]);
            for (int step = 0; step < steps; step++)
                CHECK_EQ(rrmm_scrub(heap, 1), 0);
            CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
            strike(offset_in(heap, blocks[1]) - 8);
            CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
            CHECK(rrmm_heap_free(heap, blocks[0]) == 0 && rrmm_heap_free(heap, blocks[1]) == 0);
            check_empty(heap);
        }
    }
}

/* At a power of two from the outer heap, the inner one's headers pass for its own with one flip. */
static void the_blocks_of_a_nested_heap_are_not_taken_for_ours(void)
{
    enum {
        INNER = 16 * 1024
    };
    heap = heap_in(buffer, SIZE, 0);
    CHECK(rrmm_heap_alloc(heap, INNER - RR_HEAP_FIRST - 8) != NULL);
    unsigned char *block = rrmm_heap_alloc(heap, INNER);
    CHECK(block == buffer + INNER);
    scene_t inner = scene_in(block, INNER, 0, 1);

    strike(INNER - 8);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_EQ(rrmm_heap_usable_size(heap, block), INNER + 8);
    take_the_rest(heap);
    scene_judge(&inner);
}

/* However much is ruined, a scrub leaves a sound heap, and hands out no byte that is in use. */
static void many_words_at_once_cost_memory_but_no_data(void)
{
    for (uint64_t round = 0; round < (is_thorough() ? 20000U : 300U); round++) {
        model_t model = {.heap =
                             heap_in(memset(buffer, 0, SIZE), SIZE / 4, RRMM_HEAP_SINGLE_THREAD),
                         .seed = round,
                         .largest = 600};
        uint64_t words[MODEL_SLOTS * 5];
        size_t count = 0;
        rr_block_t block;

        heap = model.heap;
        model_run(&model, 300);
        for (uint64_t at = RR_HEAP_FIRST; rr_heap_describe(heap, at, &block) == 0;
             at += block.size + 8) {
            const uint64_t own[] = {at - 8, at, at + 8, at + block.size - 8};
            for (size_t i = 0; i < (block.kind == RR_BLOCK_FREE ? 4U : 1U); i++)
                words[count++] = own[i];
        }
        CHECK(count != 0);
        for (size_t left = 2 + random_below(&seed, 12); left > 0; left--)
            strike(left % 4 == 0 ? RR_HEAP_USED + 8 * random_below(&seed, 80)
                                 : words[random_below(&seed, count)]);
        model.damaged = true;
        for (int i = 0; i < 40; i++) {
            model_run(&model, (unsigned)(round % 3));
            (void)rrmm_scrub(heap, 200);
        }
        (void)rrmm_scrub(heap, SIZE_MAX);
        CHECK_EQ(rrmm_heap_check(heap), 0);
        take_the_rest(heap);
        model_free_all(&model);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK_EQ(rrmm_heap_check(heap), 0);
    }
}

int main(void)
{
    buffer = fenced_buffer(SIZE);
    RUN(threads_go_on_while_words_are_rebuilt);
    RUN(rebuilding_may_be_restarted_at_any_step);
    RUN(the_blocks_of_a_nested_heap_are_not_taken_for_ours);
    RUN(many_words_at_once_cost_memory_but_no_data);
    return 0;
}
