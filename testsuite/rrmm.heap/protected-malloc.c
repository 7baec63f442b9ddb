/* Under protection, real-time malloc outlives damage to its heap, and counts the repairs.
 * test-needs: test -z "$EMULATOR"
 * test-env: RRMM_OPTIONS=realtime=48K,protect=code */
#include "malloc/modes/realtime.h"
#include "model.h"

#include <rrmm/malloc.h>

enum {
    BLOCKS = 200,
    SIZE = 104,
    PAGE = 4096
};

static uint64_t *blocks[BLOCKS];

static rrmm_stats_t malloc_stats(void)
{
    rrmm_stats_t stats;

    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats;
}

static void fill(void)
{
    for (size_t i = 0; i < BLOCKS; i++) {
        blocks[i] = rrmm_malloc(SIZE);
        CHECK(blocks[i] != NULL);
    }
}

static void empty(void)
{
    for (size_t i = 0; i < BLOCKS; i++)
        rrmm_free(blocks[i]);
    CHECK_EQ(rrmm_verify(), 0);
}

static void a_requested_scrub_repairs_what_no_call_meets(void)
{
    static _Atomic uint32_t requests;

    rr_realtime_scrub_on_request(&requests);
    fill();
    blocks[10][-1] ^= 6;
    blocks[20][-1] = 0;
    requests++;
    while (blocks[20][-1] == 0) /* each of these takes the lock, and a step */
        rrmm_free(rrmm_malloc(2 * PAGE));
    CHECK_EQ(malloc_stats().corrected, 2);
    CHECK_EQ(malloc_stats().uncorrectable, 0);
    empty();
}

static void a_call_that_meets_damage_scrubs_and_goes_on(void)
{
    fill();
    const uint64_t corrected = malloc_stats().corrected;
    blocks[BLOCKS - 1][SIZE / 8] ^= 3; /* the header of all the free space */
    void *more = rrmm_malloc(SIZE);
    CHECK(more != NULL);
    rrmm_free(more);
    blocks[5][-1] = UINT64_MAX;
    CHECK_EQ(rrmm_usable_size(blocks[5]), SIZE);
    blocks[6][-1] = 0;
    blocks[6] = rrmm_realloc(blocks[6], 2 * SIZE);
    CHECK(blocks[6] != NULL);
    blocks[100][-1] ^= 0xFF00;
    empty();
    CHECK_GE(malloc_stats().corrected, corrected + 4);
    CHECK_EQ(malloc_stats().live_bytes, 0);
}

static void the_blocks_of_a_lost_page_may_be_freed(void)
{
    fill();
    const uint64_t uncorrectable = malloc_stats().uncorrectable;
    memset(blocks[50], 0, PAGE);
    empty();
    CHECK(malloc_stats().uncorrectable > uncorrectable);
    fill();
    empty();
}

int main(void)
{
    RUN(a_requested_scrub_repairs_what_no_call_meets);
    RUN(a_call_that_meets_damage_scrubs_and_goes_on);
    RUN(the_blocks_of_a_lost_page_may_be_freed);
    return 0;
}
