/* Flips each bit of a busy 16 KiB heap in turn. Only the contents of a plain block may suffer. */
#include "heap/heap.h"
#include "model.h"
#include "pass.h"

enum {
    SIZE = 16 * 1024
};

static unsigned char *buffer;
static unsigned char image[SIZE];
static model_t busy;
static fault_log_t faults;

static void make_busy_heap(unsigned flags)
{
    busy = (model_t){.heap = heap_in(buffer, SIZE, flags), .seed = 1, .largest = 700};
    CHECK_EQ(rrmm_heap_set_fault_handler(busy.heap, log_fault, &faults), 0);
    model_run(&busy, 500);
    memcpy(image, buffer, SIZE);
}

static bool is_content(size_t bit)
{
    for (size_t i = 0; i < MODEL_SLOTS; i++)
        if (busy.slots[i].ptr != NULL &&
            (size_t)(buffer + bit / 8 - busy.slots[i].ptr) < busy.slots[i].size)
            return true;
    return false;
}

static bool is_left_to_the_kernel(size_t bit)
{
    return !RR_LOCK_SURVIVES_FLIPS && bit / 64 == RR_HEAP_LOCK / 8;
}

/* With any flip, the calls must put every block just where they put it with none. */
static void calls_go_as_without_the_flip(void)
{
    enum {
        STEPS = 8,
        SEEDS = 64
    };
    static model_t expected[SEEDS];

    make_busy_heap(0);
    for (size_t seed = 0; seed < SEEDS; seed++) {
        memcpy(buffer, image, SIZE);
        expected[seed] = busy;
        expected[seed].seed = seed;
        model_run(&expected[seed], STEPS);
    }
    for (size_t bit = 0; bit < SIZE * 8; bit += is_emulated() ? 13 : 1) {
        if (is_content(bit) || is_left_to_the_kernel(bit))
            continue;
        model_t model = busy;
        model.seed = bit % SEEDS;
        memcpy(buffer, image, SIZE);
        flip(buffer, bit);
        model_run(&model, STEPS);
        for (size_t i = 0; i < MODEL_SLOTS; i++)
            CHECK(model.slots[i].ptr == expected[bit % SEEDS].slots[i].ptr);
        model_free_all(&model);
        check_empty(model.heap);
        CHECK_LE(stats_of(model.heap).corrected, 1);
        CHECK_EQ(stats_of(model.heap).uncorrectable, 0);
    }
}

static size_t words_of_bookkeeping(void)
{
    size_t words = RR_HEAP_FIRST / 8;
    rr_block_t block;

    for (uint64_t at = RR_HEAP_FIRST; rr_heap_describe(busy.heap, at, &block) == 0;
         at += block.size + 8)
        words += block.kind == RR_BLOCK_FREE ? 4 : 1;
    return words;
}

/* One bit of each word: it is put back and reported once, or else it is not bookkeeping. */
static void check_repairs(int (*repair)(rrmm_heap_t *), unsigned flags)
{
    size_t repaired = 0;

    make_busy_heap(flags);
    const size_t expected = words_of_bookkeeping();
    for (size_t word = 0; word < SIZE / 8; word++) {
        const size_t bit = word * 64 + word * 7 % 64;
        if (flags == 0 && is_left_to_the_kernel(bit)) {
            repaired++;
            continue;
        }
        memcpy(buffer, image, SIZE);
        faults = (fault_log_t){0};
        flip(buffer, bit);
        CHECK_EQ(repair(busy.heap), 0);
        CHECK_EQ(stats_of(busy.heap).corrected, faults.count[RRMM_FAULT_CORRECTED]);
        if (faults.last.address == NULL) {
            flip(buffer, bit);
        } else {
            CHECK_EQ(faults.count[RRMM_FAULT_CORRECTED], 1);
            CHECK(faults.last.address == buffer + word * 8);
            CHECK_EQ(faults.last.kind, RRMM_FAULT_BOOKKEEPING);
            rr_heap_store(busy.heap, RR_HEAP_CORRECTED, 0);
            repaired++;
        }
        rr_heap_store(busy.heap, RR_HEAP_PASSES, 0); /* and what else a scrub keeps of its own */
        rr_heap_store(busy.heap, RR_HEAP_SUM_BYTES, 0);
        rr_heap_store(busy.heap, RR_HEAP_SUM_BLOCKS, 0);
        CHECK(memcmp(buffer, image, SIZE) == 0);
    }
    CHECK_EQ(repaired, expected);
}

static void check_repairs_all_bookkeeping(void)
{
    check_repairs(rrmm_heap_check, 0);
    check_repairs(rrmm_heap_check, RRMM_HEAP_SINGLE_THREAD);
}

static void scrubbing_repairs_all_bookkeeping(void)
{
    check_repairs(scrub_pass, 0);
    check_repairs(scrub_pass, RRMM_HEAP_SINGLE_THREAD);
}

int main(void)
{
    buffer = fenced_buffer(SIZE);
    RUN(calls_go_as_without_the_flip);
    RUN(check_repairs_all_bookkeeping);
    RUN(scrubbing_repairs_all_bookkeeping);
    return 0;
}
