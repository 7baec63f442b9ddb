/* rrmm_seal_program as a guardian. */
#include "check.h"
#include "guardian.h"

#include <rrmm.h>

const bool guardian_insists = true;

static rrmm_heap_t *heap;

static void hear(rrmm_heap_t *from, const rrmm_fault_t *fault, void *data)
{
    struct tally *const tally = data;

    CHECK(from == heap && fault->kind == RRMM_FAULT_DATA);
    tally->last = fault->address;
    ++*(fault->outcome == RRMM_FAULT_CORRECTED ? &tally->repaired : &tally->harmed);
}

void guardian_start(struct tally *tally)
{
    if (heap == NULL)
        CHECK_EQ(rrmm_heap_create(&heap, 16 << 20, 0), 0);
    CHECK_EQ(rrmm_heap_set_fault_handler(heap, hear, tally), 0);
}

void guardian_seal(void)
{
    CHECK_EQ(rrmm_seal_program(heap), 0);
}

void guardian_pass(void)
{
    rrmm_heap_stats_t before, after;

    rrmm_heap_stats(heap, &before);
    const int error = rrmm_scrub(heap, SIZE_MAX);
    rrmm_heap_stats(heap, &after);
    CHECK_EQ(error != 0, after.uncorrectable + after.stuck > before.uncorrectable + before.stuck);
}

size_t guardian_size(void)
{
    rrmm_heap_stats_t stats;

    rrmm_heap_stats(heap, &stats);
    return stats.used;
}
