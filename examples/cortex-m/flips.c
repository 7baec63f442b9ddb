/* Flips every bit of a heap in turn, and of a table that is sealed in it. After each flip the
 * program must read what it wrote, and a scrub must leave the heap intact. Then flips every bit of
 * a state's working copy and input in the middle of a step, which must commit the right result. */
#include "board.h"

#include <rrmm/safe.h>
#include <rrmm/seal.h>
#include <rrmm/state.h>

#include <stdbool.h>

enum {
    HEAP_SIZE = RRMM_HEAP_MIN_SIZE + 1024,
    TABLE_SIZE = 300,
    OBJECT_SIZE = 40,
    CODES = RRMM_ECC_TMR - RRMM_ECC_CRC + 1
};

/* The memory whose bits are flipped, and a copy to start each trial from. */
static struct {
    _Alignas(16) uint8_t buffer[HEAP_SIZE];
    uint8_t table[TABLE_SIZE];
} memory, pristine;

static rrmm_heap_t *heap;
static rrmm_safe_t objects[CODES];
static rrmm_seal_t seal;
static void *block;

/* A control loop's state, and all that its step works on. */
struct filter {
    int32_t estimate, steps;
};

static rrmm_state_t state;
static struct {
    struct filter filter;
    int32_t sample;
} working;

static const struct filter first = {.estimate = 100}, second = {.estimate = 125, .steps = 1};
static uint8_t *byte_to_flip, bit_to_flip;

static int smooth(void *copy, const void *sample)
{
    struct filter *filter = copy;
    if (byte_to_flip != NULL) /* simulates the fault; a real step touches only its arguments */
        *byte_to_flip ^= bit_to_flip;
    byte_to_flip = NULL;
    filter->estimate += (*(const int32_t *)sample - filter->estimate) / 4;
    filter->steps++;
    return 0;
}

static bool steps_right(void)
{
    struct filter found;
    working.sample = 200;
    return rrmm_state_step(heap, state, &working.filter, smooth, &working.sample,
                           sizeof working.sample, 0) == 0 &&
           rrmm_state_read(heap, state, 0, &found, sizeof found) == 0 &&
           memcmp(&found, &second, sizeof found) == 0;
}

static bool set_up(void)
{
    for (size_t i = 0; i < TABLE_SIZE; i++)
        memory.table[i] = (uint8_t)(i * i + 1);
    if (rrmm_heap_init(&heap, memory.buffer, HEAP_SIZE, 0) != 0)
        return false;
    void *gap = rrmm_heap_alloc(heap, OBJECT_SIZE);
    for (size_t i = 0; i < CODES; i++)
        if (rrmm_safe_alloc_ex(heap, OBJECT_SIZE, (rrmm_ecc_t)(RRMM_ECC_CRC + i), &objects[i]) !=
                0 ||
            rrmm_safe_write(heap, objects[i], 0, memory.table + i, OBJECT_SIZE) != 0)
            return false;
    block = rrmm_heap_alloc(heap, OBJECT_SIZE);
    return block != NULL && rrmm_seal(heap, memory.table, TABLE_SIZE, &seal) == 0 &&
           rrmm_state_create(heap, &first, sizeof first, &state) == 0 &&
           rrmm_heap_free(heap, gap) == 0;
}

static bool reads_right(void)
{
    for (size_t i = 0; i < CODES; i++) {
        uint8_t bytes[OBJECT_SIZE];
        if (rrmm_safe_read(heap, objects[i], 0, bytes, OBJECT_SIZE) != 0 ||
            memcmp(bytes, pristine.table + i, OBJECT_SIZE) != 0)
            return false;
    }
    return true;
}

/* Changes a byte of the sealed table, and changes it back. */
static bool writes_right(void)
{
    uint8_t *const entry = &memory.table[TABLE_SIZE / 2];
    const uint8_t before = pristine.table[TABLE_SIZE / 2], after = (uint8_t)~before;
    return rrmm_seal_write(heap, seal, entry, &after, 1) == 0 && *entry == after &&
           rrmm_seal_write(heap, seal, entry, &before, 1) == 0;
}

static bool survives(void)
{
    return reads_right() && steps_right() && writes_right() &&
           rrmm_heap_alloc(heap, OBJECT_SIZE) != NULL && rrmm_heap_free(heap, block) == 0 &&
           rrmm_scrub(heap, SIZE_MAX) == 0 &&
           memcmp(memory.table, pristine.table, TABLE_SIZE) == 0 && rrmm_heap_check(heap) == 0 &&
           rrmm_unseal(heap, seal) == 0;
}

static void print_figure(uint32_t number, const char *words)
{
    board_print_number(number);
    board_print(words);
}

/* Gives the number of flips that were not outvoted. */
static uint32_t flip_in_steps(void)
{
    uint32_t failures = 0;
    for (uint32_t bit = 0; bit < sizeof working * 8; bit++) {
        memory = pristine;
        byte_to_flip = (uint8_t *)&working + bit / 8;
        bit_to_flip = (uint8_t)(1U << bit % 8);
        failures += !steps_right();
    }
    print_figure(sizeof working * 8, " bits flipped during a step: ");
    print_figure(failures, " did harm\n");
    return failures;
}

int main(void)
{
    if (!set_up()) {
        board_print("cannot set the heap up\n");
        return 1;
    }
    pristine = memory;
    uint32_t repaired = 0, failures = 0;
    for (uint32_t bit = 0; bit < sizeof memory * 8; bit++) {
        memory = pristine;
        ((uint8_t *)&memory)[bit / 8] ^= (uint8_t)(1U << bit % 8);
        rrmm_heap_stats_t stats;
        if (survives() && rrmm_heap_stats(heap, &stats) == 0)
            repaired += stats.corrected != 0;
        else if (failures++ < 10)
            print_figure(bit, ": the flip of this bit did harm\n");
    }
    print_figure(sizeof memory * 8, " bits flipped: ");
    print_figure(repaired, " repaired, ");
    print_figure(failures, " did harm, and the rest held nothing that is guarded\n");
    failures += flip_in_steps();
    print_figure((uint32_t)board_stack_used(), " bytes of stack\n");
    return failures != 0 || repaired < TABLE_SIZE * 8;
}
