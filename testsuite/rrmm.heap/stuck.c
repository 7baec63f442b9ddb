/* A bit that will not take its repair is reported, and its memory is never handed out again. The
 * cell is modelled in place of the cache flush that comes before each reading back. */
#include "ecc/cpu.h"
#include "heap/heap.h"
#include "model.h"
#include "pass.h"

enum {
    SIZE = 16 * 1024
};

static unsigned char *buffer;
static uint64_t *cell, stuck_bit, stuck_value;
static fault_log_t faults;

void rr_cpu_flush(const void *address)
{
    if (address == cell)
        *cell = (*cell & ~stuck_bit) | stuck_value;
}

static void stick(void *word)
{
    cell = word;
    stuck_bit = UINT64_C(1) << 21;
    stuck_value = ~*cell & stuck_bit;
    rr_cpu_flush(cell);
}

/* Blocks 0, 2 and 4 are live, and block 1 is free. */
static rrmm_heap_t *set_up(unsigned char *blocks[5], size_t size)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);

    cell = NULL;
    faults = (fault_log_t){0};
    CHECK_EQ(rrmm_heap_set_fault_handler(heap, log_fault, &faults), 0);
    for (size_t i = 0; i < 5; i++)
        blocks[i] = rrmm_heap_alloc(heap, size);
    CHECK_EQ(rrmm_heap_free(heap, blocks[1]), 0);
    return heap;
}

static void check_retired(rrmm_heap_t *heap, size_t most)
{
    CHECK(faults.count[RRMM_FAULT_STUCK] > 0 && faults.last.address == cell);
    CHECK_EQ(stats_of(heap).stuck, faults.count[RRMM_FAULT_STUCK]);
    CHECK(stats_of(heap).retired > 0 && stats_of(heap).retired <= most);
    for (unsigned char *block; (block = rrmm_heap_alloc(heap, 1)) != NULL;)
        CHECK((size_t)((unsigned char *)cell - block) >= rrmm_heap_usable_size(heap, block));
    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_EQ(stats_of(heap).used + stats_of(heap).retired, stats_of(heap).capacity);
    CHECK_EQ(stats_of(heap).uncorrectable, 0);
}

static void scrubbing_retires_any_word_of_a_free_block(void)
{
    unsigned char *blocks[5];

    for (size_t size = 24; size < 200; size += 16) {
        const size_t words[] = {0, 8, 16, size};
        for (size_t i = 0; i < RR_COUNT(words); i++) {
            rrmm_heap_t *heap = set_up(blocks, size);
            stick(blocks[1] - 8 + words[i]);
            CHECK_EQ(scrub_pass(heap), 0);
            check_retired(heap, 64);
        }
    }
}

static void alloc_goes_elsewhere(void)
{
    unsigned char *blocks[5];
    rrmm_heap_t *heap = set_up(blocks, 200);

    stick(blocks[1]);
    CHECK(rrmm_heap_alloc(heap, 200) > (void *)blocks[4]);
    check_retired(heap, 32);
}

static void free_retires_what_it_merges_over(void)
{
    unsigned char *blocks[5];
    const size_t words[] = {8, 16, 200, 208}; /* block 1's links and footer; block 2's header */

    for (size_t i = 0; i < RR_COUNT(words); i++) {
        rrmm_heap_t *heap = set_up(blocks, 200);
        stick(blocks[1] - 8 + words[i]);
        CHECK_EQ(rrmm_heap_free(heap, blocks[2]), 0);
        check_retired(heap, 32);
    }
}

static void a_block_that_grew_over_the_bit_is_retired_when_freed(void)
{
    unsigned char *blocks[5];
    rrmm_heap_t *heap = set_up(blocks, 200);

    stick(blocks[1]);
    CHECK(rrmm_heap_realloc(heap, blocks[0], 408) == blocks[0]);
    CHECK(rrmm_heap_realloc(heap, blocks[0], 1) == blocks[0]);
    CHECK_EQ(rrmm_heap_free(heap, blocks[0]), 0);
    CHECK_EQ(rrmm_heap_free(heap, blocks[0]), ESTALE);
    check_retired(heap, 416);
}

static void the_control_block_is_read_through_its_stuck_bit(void)
{
    unsigned char *blocks[5];
    model_t model = {.heap = set_up(blocks, 200), .seed = 1, .largest = 300};

    stick(buffer + RR_HEAP_END);
    model_run(&model, 200);
    CHECK_EQ(rrmm_heap_check(model.heap), 0);
    CHECK(faults.count[RRMM_FAULT_STUCK] >= 200 && stats_of(model.heap).retired == 0);
}

int main(void)
{
    buffer = fenced_buffer(SIZE);
    RUN(scrubbing_retires_any_word_of_a_free_block);
    RUN(alloc_goes_elsewhere);
    RUN(free_retires_what_it_merges_over);
    RUN(a_block_that_grew_over_the_bit_is_retired_when_freed);
    RUN(the_control_block_is_read_through_its_stuck_bit);
    return 0;
}
