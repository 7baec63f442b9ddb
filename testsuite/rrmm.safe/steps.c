/* A long call lets other threads in.  Each test stops one in mid-course and looks at what others
 * can do: no clock is involved, so the machine's load does not matter.
 * test-flags: -Wl,--wrap=rr_lock_hand_over */
#include "fixture.h"

#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>

enum {
    SIZE = 1024 * 1024,
    HEAP_SIZE = 4 * SIZE,
    STEP = 16 * 1024
};

static uint8_t model[SIZE];
static rrmm_heap_t *heap;
static rrmm_safe_t handle;

static void *(*rival_call)(void *);
static size_t hand_overs;

/* Between the first two steps, a rival makes a whole call that needs the same lock. */
rr_lock_health_t __real_rr_lock_hand_over(rr_lock_t *lock);
rr_lock_health_t __wrap_rr_lock_hand_over(rr_lock_t *lock);

rr_lock_health_t __wrap_rr_lock_hand_over(rr_lock_t *lock)
{
    const rr_lock_health_t health = __real_rr_lock_hand_over(lock);
    pthread_t rival;

    if (hand_overs++ == 0 && rival_call != NULL) {
        CHECK_EQ(pthread_create(&rival, NULL, rival_call, NULL), 0);
        CHECK_EQ(pthread_join(rival, NULL), 0);
    }
    return health;
}

static void prepare(void *(*call)(void *))
{
    rival_call = NULL;
    heap = new_heap(HEAP_SIZE);
    handle = new_object(heap, RRMM_ECC_CRC, model, SIZE);
    rival_call = call;
    hand_overs = 0;
}

static void *allocate(void *unused)
{
    CHECK(rrmm_heap_alloc(heap, 1) != NULL);
    return unused;
}

static void a_scrub_hands_over_every_16_kib_or_32_blocks(void)
{
    size_t blocks = 0;

    prepare(allocate);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_GE(hand_overs, SIZE / 8 * 9 / STEP);
    rrmm_heap_destroy(heap);

    heap = new_heap(SIZE);
    while (rrmm_heap_alloc(heap, 100) != NULL)
        blocks++;
    hand_overs = 1;
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_GE(hand_overs, blocks / 32);
    rrmm_heap_destroy(heap);
}

static void a_scrub_hands_over_every_16_repairs(void)
{
    prepare(NULL);

    const struct rr_object object = insides(heap, new_object(heap, RRMM_ECC_TMR, model, 8192));
    memset(rr_object_address(&object, 1, 0), 0, 4096);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_GE(stats_of(heap).corrected, 4000);
    CHECK_GE(hand_overs, stats_of(heap).corrected / 16);
    rrmm_heap_destroy(heap);
}

static void *blocks_before[1000];

static void *free_the_blocks(void *unused)
{
    for (size_t i = 0; i < RR_COUNT(blocks_before); i++)
        CHECK_EQ(rrmm_heap_free(heap, blocks_before[i]), 0);
    return unused;
}

/* To tell this handle from a damaged object's, the call walks the heap's blocks. */
static void a_walk_outlives_the_block_that_it_paused_at(void)
{
    heap = new_heap(SIZE);
    for (size_t i = 0; i < RR_COUNT(blocks_before); i++)
        blocks_before[i] = rrmm_heap_alloc(heap, 100);

    void *const gap = rrmm_heap_alloc(heap, 100);
    handle = new_object(heap, RRMM_ECC_CRC, model, 8);
    CHECK_EQ(rrmm_heap_free(heap, gap), 0);
    CHECK_EQ(rrmm_safe_free(heap, handle), 0);
    CHECK(rrmm_heap_alloc_ex(heap, 1000, 0, RRMM_ALLOC_ZERO) == gap);
    rival_call = free_the_blocks;
    hand_overs = 0;
    CHECK_EQ(rrmm_safe_read(heap, handle, 0, model, 8), ESTALE);
    CHECK_EQ(stats_of(heap).uncorrectable, 0);
    CHECK_GE(hand_overs, 1);
    rrmm_heap_destroy(heap);
}

static void *write_first_byte(void *unused)
{
    model[0]++;
    CHECK_EQ(rrmm_safe_write(heap, handle, 0, model, 1), 0);
    return unused;
}

static void a_long_write_hands_over_every_16_kib(void)
{
    prepare(write_first_byte);
    CHECK_EQ(rrmm_safe_write(heap, handle, 1, model + 1, SIZE - 2), 0);
    CHECK_GE(hand_overs, SIZE / STEP - 1);
    CHECK(holds(heap, handle, model, 0, SIZE));
    rrmm_heap_destroy(heap);
}

static void *trap_page;
static volatile sig_atomic_t found_free;

static void on_trap(int signal_number)
{
    (void)signal_number;
    found_free += rr_heap_word(heap, RR_HEAP_LOCK)[0] == RR_LOCK_FREE;
    /* NOLINTNEXTLINE(bugprone-signal-handler): on Linux neither call takes a lock. */
    mprotect(trap_page, (size_t)getpagesize(), PROT_READ | PROT_WRITE);
}

static void set_trap(size_t offset)
{
    trap_page = rr_object_bytes(heap, offset);
    CHECK_EQ(mprotect(trap_page, (size_t)getpagesize(), PROT_NONE), 0);
}

static void filling_and_moving_leave_the_heap_unlocked(void)
{
    heap = new_heap(HEAP_SIZE);
    signal(SIGSEGV, on_trap);
    set_trap(SIZE / 4);
    CHECK_EQ(rrmm_safe_alloc_ex(heap, SIZE / 2, RRMM_ECC_CRC, &handle), 0);
    set_trap(SIZE * 3 / 4);
    CHECK_EQ(rrmm_safe_resize(heap, &handle, SIZE), 0);
    CHECK(rrmm_heap_alloc(heap, SIZE / 8) != NULL);
    set_trap(2 * SIZE);
    CHECK_EQ(rrmm_safe_resize(heap, &handle, SIZE * 3 / 2), 0);
    signal(SIGSEGV, SIG_DFL);
    CHECK_EQ(found_free, 3);
    rrmm_heap_destroy(heap);
}

int main(void)
{
    RUN(a_scrub_hands_over_every_16_kib_or_32_blocks);
    RUN(a_scrub_hands_over_every_16_repairs);
    RUN(a_walk_outlives_the_block_that_it_paused_at);
    RUN(a_long_write_hands_over_every_16_kib);
    RUN(filling_and_moving_leave_the_heap_unlocked);
    return 0;
}
