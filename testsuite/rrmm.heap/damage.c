/* Until it is scrubbed, damage of more than one flip gives EBADMSG, and never a wild access, a
 * wrong block or an endless loop. */
#include "heap/heap.h"
#include "model.h"
#include "pass.h"

enum {
    SIZE = 16 * 1024,
    PAGE = 4096
};

static unsigned char *buffer;
static unsigned char image[SIZE];
static model_t busy;
static fault_log_t faults;
static uint64_t seed = 1;

static model_t restore(void)
{
    memcpy(buffer, image, SIZE);
    faults = (fault_log_t){0};
    return busy;
}

/* The model forgets the blocks whose contents were hit, and then checks all the rest. */
static unsigned carry_on(model_t *model)
{
    for (size_t i = 0; i < MODEL_SLOTS; i++) {
        slot_t *slot = &model->slots[i];
        if (slot->ptr != NULL && !is_filled(slot->ptr, slot->size, slot->fill))
            slot->ptr = NULL;
    }
    model->damaged = true;
    model->seed = next_random(&seed);
    model_run(model, 40);
    scrub_pass(model->heap);
    model_run(model, 40);
    model_free_all(model);
    const int error = rrmm_heap_check(model->heap);
    CHECK(error == 0 || error == EBADMSG);
    rrmm_heap_destroy(model->heap);
    return model->refused;
}

static bool is_bookkeeping(size_t offset)
{
    rr_block_t block;

    restore();
    for (uint64_t at = RR_HEAP_FIRST; rr_heap_describe(busy.heap, at, &block) == 0;
         at += block.size + 8)
        if (offset >= at && offset < at + block.size)
            return block.kind == RR_BLOCK_FREE &&
                   (offset < at + 16 || offset == at + block.size - 8);
    return true;
}

static uint64_t random_error(int kind)
{
    const unsigned bit = (unsigned)random_below(&seed, 64);
    const uint64_t other = UINT64_C(1) << (bit + 1 + random_below(&seed, 63)) % 64;

    if (kind == 0)
        return UINT64_C(1) << bit | other;
    return kind == 1 ? (next_random(&seed) >> 48 | 0x8001) << bit % 49 : next_random(&seed);
}

static void pairs_bursts_and_noise_in_each_word(void)
{
    unsigned refused = 0;

    for (size_t offset = 0; offset < SIZE; offset += 8) {
        if (offset == RR_HEAP_LOCK || !is_bookkeeping(offset))
            continue;
        for (int kind = 0; kind < 3; kind++) {
            const uint64_t error = random_error(kind);
            model_t model = restore();
            *rr_heap_word(model.heap, offset) ^= error;
            const bool mends = offset == RR_HEAP_FLAGS || offset == RR_HEAP_END ||
                               offset == RR_HEAP_SIZE || offset == RR_HEAP_BLOCK_COUNT;
            CHECK_EQ(rrmm_heap_check(model.heap), mends ? 0 : EBADMSG);
            CHECK(rr_heap_peek(model.heap, mends ? RR_HEAP_CORRECTED : RR_HEAP_UNCORRECTABLE) >= 1);
            if (offset != RR_HEAP_HANDLER_VERSION) {
                CHECK(faults.last.address == buffer + offset);
                CHECK_EQ(faults.last.outcome,
                         mends ? RRMM_FAULT_CORRECTED : RRMM_FAULT_UNCORRECTABLE);
            }
            restore();
            *rr_heap_word(model.heap, offset) ^= error;
            CHECK_EQ(scrub_pass(model.heap), 0);
            CHECK_EQ(rrmm_heap_check(model.heap), 0);
            restore();
            *rr_heap_word(model.heap, offset) ^= error;
            refused += carry_on(&model);
        }
    }
    CHECK(refused > 0);
}

static void wipe(size_t offset, size_t size, int kind)
{
    for (size_t i = 0; i < size; i++)
        buffer[offset + i] = (unsigned char)(kind == 2 ? next_random(&seed) : kind == 1 ? 0xFF : 0);
}

static void pages_of_zeros_ones_and_noise(void)
{
    for (size_t offset = 0; offset <= SIZE - PAGE; offset += 128)
        for (int kind = 0; kind < 3; kind++) {
            model_t model = restore();
            wipe(offset, PAGE, kind);
            if (offset < SIZE / 2)
                CHECK_EQ(rrmm_heap_check(model.heap), EBADMSG);
            carry_on(&model);
        }
}

static void every_call_refuses_a_wiped_control_block(void)
{
    rrmm_heap_stats_t stats;

    for (int kind = 0; kind < 3; kind++) {
        rrmm_heap_t *heap = restore().heap;
        void *block = rrmm_heap_alloc(heap, 1);
        wipe(0, PAGE, kind);
        CHECK(rrmm_heap_alloc(heap, 1) == NULL && errno == EBADMSG);
        CHECK(rrmm_heap_alloc_ex(heap, 1, 64, 0) == NULL && errno == EBADMSG);
        CHECK(rrmm_heap_realloc(heap, block, 100) == NULL && errno == EBADMSG);
        CHECK_EQ(rrmm_heap_free(heap, block), EBADMSG);
        CHECK_EQ(rrmm_heap_extend(heap, 0), EBADMSG);
        CHECK_EQ(rrmm_heap_stats(heap, &stats), EBADMSG);
        CHECK_EQ(rrmm_heap_set_fault_handler(heap, NULL, NULL), EBADMSG);
        CHECK_EQ(rrmm_heap_usable_size(heap, block), 0);
        CHECK(faults.last.address == NULL);
        rrmm_heap_destroy(heap);
    }
}

static void noise_in_the_lock_is_reported_and_outlived(void)
{
    model_t model = restore();

    wipe(RR_HEAP_LOCK, 8, 2);
    model_run(&model, 100);
    CHECK_EQ(faults.count[RRMM_FAULT_UNCORRECTABLE], 1);
    CHECK(faults.last.address == buffer + RR_HEAP_LOCK);
    model_free_all(&model);
    check_empty(model.heap);
}

/* Valid words that contradict each other, as a fault in a register would leave. */
static void check_finds_any_wrong_value(void)
{
    for (size_t offset = 0; offset < SIZE; offset += 8) {
        const bool is_free_to_vary = offset > RR_HEAP_SIZE && offset < RR_HEAP_SUMMARY &&
                                     offset != RR_HEAP_USED && offset != RR_HEAP_RETIRED;
        if (offset == RR_HEAP_FLAGS || offset == RR_HEAP_BLOCK_COUNT || is_free_to_vary ||
            !is_bookkeeping(offset))
            continue;
        /* A header that grew by a whole block would be the truth about another heap. */
        for (uint64_t change = 4; change <= (offset < RR_HEAP_CONTROL_SIZE ? 256 : 16);
             change *= 4) {
            rrmm_heap_t *heap = restore().heap;
            const uint64_t payload = rr_heap_peek(heap, offset);
            if (offset <= RR_HEAP_SIZE) /* a greater size would need a greater buffer */
                rr_heap_store(heap, offset, payload - 16 * change);
            else
                rr_heap_store(heap, offset, payload ^ change);
            CHECK_EQ(rrmm_heap_check(heap), EBADMSG);
        }
    }
}

static void the_rest_of_the_heap_stays_usable(void)
{
    rrmm_heap_t *heap = heap_in(buffer, SIZE, 0);
    unsigned char *blocks[8];

    for (size_t i = 0; i < 8; i++)
        blocks[i] = rrmm_heap_alloc(heap, 100);
    CHECK_EQ(rrmm_heap_free(heap, blocks[1]), 0);
    memset(blocks[1], 0, 100); /* a write after free */
    CHECK(rrmm_heap_alloc(heap, 100) > (void *)blocks[7]);
    CHECK_EQ(stats_of(heap).uncorrectable > 0, true);

    memset(blocks[4], 0, 112); /* an overflow */
    CHECK_EQ(rrmm_heap_free(heap, blocks[4]), EBADMSG);
    CHECK_EQ(rrmm_heap_free(heap, blocks[5]), EBADMSG);
    CHECK_EQ(rrmm_heap_free(heap, blocks[6]), 0);

    /* Scrubbing finds its way to the blocks beyond. */
    flip(blocks[7] - 8, 5);
    CHECK_EQ(scrub_pass(heap), 0);
    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_EQ(rrmm_heap_free(heap, blocks[4]), 0);
    CHECK_EQ(rrmm_heap_free(heap, blocks[5]), 0);
}

/* However blocks come and go under the cursor, it stays on one, and the pass ends. */
static void scrubbing_goes_on_between_calls(void)
{
    model_t model = restore();
    unsigned passes = 0;

    for (int i = 0; i < 50000; i++) {
        rr_heap_scrub_result_t step;
        model_run(&model, 3);
        CHECK_EQ(rr_heap_lock(model.heap), 0);
        CHECK_EQ(rr_heap_scrub(model.heap, NULL, &step), 0);
        rr_heap_unlock(model.heap);
        passes += step.wrapped;
    }
    CHECK_EQ(stats_of(model.heap).scrub_passes, passes);
    CHECK_GE(passes, 50000 / (2 * MODEL_SLOTS + 30));
    CHECK(faults.last.address == NULL);
}

int main(void)
{
    buffer = fenced_buffer(SIZE);
    busy = (model_t){.heap = heap_in(buffer, SIZE, 0), .seed = 1, .largest = 700};
    CHECK_EQ(rrmm_heap_set_fault_handler(busy.heap, log_fault, &faults), 0);
    model_run(&busy, 500);
    memcpy(image, buffer, SIZE);

    RUN(pairs_bursts_and_noise_in_each_word);
    RUN(pages_of_zeros_ones_and_noise);
    RUN(every_call_refuses_a_wiped_control_block);
    RUN(noise_in_the_lock_is_reported_and_outlived);
    RUN(check_finds_any_wrong_value);
    RUN(the_rest_of_the_heap_stays_usable);
    RUN(scrubbing_goes_on_between_calls);
    return 0;
}
