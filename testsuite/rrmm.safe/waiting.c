/* Nothing waits for an object's lock while it holds the heap's, and a cancelled thread leaves every
 * lock free.  A failure shows as a hang, which the alarm ends.
 * test-flags: -Wl,--wrap=rr_lock_backoff */
#include "fixture.h"

#include <pthread.h>

enum {
    SIZE = 200,
    HEAP_SIZE = 64 * 1024,
    PATIENCE_S = 120
};

static uint8_t model[SIZE];
static rrmm_heap_t *heap;
static rrmm_safe_t handle;
static struct rr_object object;
static atomic_uint naps;

void __real_rr_lock_backoff(void);
void __wrap_rr_lock_backoff(void);

void __wrap_rr_lock_backoff(void)
{
    naps++;
    __real_rr_lock_backoff();
}

static void prepare(rrmm_ecc_t ecc, unsigned flags)
{
    CHECK_EQ(rrmm_heap_create(&heap, HEAP_SIZE, flags), 0);
    handle = new_object(heap, ecc, model, SIZE);
    object = insides(heap, handle);
    naps = 0;
}

static void *scrub(void *unused)
{
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    return unused;
}

static void await_a_nap(void)
{
    while (naps == 0)
        usleep(100);
}

/* The writer stops with half a unit written, with a flip in its lock, or with one in its stamp. */
static void a_stopped_writer_holds_up_no_allocation(void)
{
    for (int round = 0; round < 6; round++) {
        pthread_t scrubber;

        prepare(round < 4 ? RRMM_ECC_CRC + (unsigned)round : RRMM_ECC_SECDED, 0);
        CHECK(rr_object_lock(&object));
        if (round < 4)
            object.data[0] = model[0] ^= 0x5b;
        else
            descriptor_of(&object)[round == 4 ? RR_SAFE_LOCK : RR_SAFE_SEQUENCE] ^= 1;
        CHECK_EQ(pthread_create(&scrubber, NULL, scrub, NULL), 0);
        await_a_nap();
        CHECK(rrmm_heap_alloc(heap, 32) != NULL);
        rr_object_encode(&object, 0, model, 1);
        rr_object_unlock(&object, false);
        CHECK_EQ(pthread_join(scrubber, NULL), 0);
        CHECK(holds(heap, handle, model, 0, SIZE));
        CHECK_EQ(stats_of(heap).corrected, round >= 4);
        rrmm_heap_destroy(heap);
    }
}

/* Its holder, if it has one, is given a tenth of a second. */
static void a_ruined_lock_holds_up_no_allocation(void)
{
    pthread_t scrubber;

    prepare(RRMM_ECC_CRC, 0);
    memset(rr_object_lock_at(heap, object.block), UINT8_MAX, sizeof(rr_lock_t));
    CHECK_EQ(pthread_create(&scrubber, NULL, scrub, NULL), 0);
    await_a_nap();
    CHECK(rrmm_heap_alloc(heap, 32) != NULL);
    CHECK_EQ(pthread_join(scrubber, NULL), 0);
    CHECK(rr_object_lock_at(heap, object.block)->word == RR_LOCK_FREE);
    CHECK(stats_of(heap).corrected == 1 && stats_of(heap).uncorrectable == 0);
    rrmm_heap_destroy(heap);
}

static void the_scrubber_stops_while_it_waits(void)
{
    rrmm_scrubber_t *scrubber;

    prepare(RRMM_ECC_CRC, 0);
    CHECK(rr_object_lock(&object));
    object.data[0] ^= 1;
    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 0), 0);
    await_a_nap();
    CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    rr_object_unlock(&object, false);
    rrmm_heap_destroy(heap);
}

/* As any handler that logs does, it reaches a point of cancellation. */
static void log_fault(rrmm_heap_t *faulty, const rrmm_fault_t *fault, void *calls)
{
    (void)faulty;
    (void)fault;
    pthread_testcancel();
    ++*(int *)calls;
}

static void *call_cancelled(void *call)
{
    rrmm_scrubber_t *scrubber;

    pthread_cancel(pthread_self());
    switch (*(int *)call) {
    case 0:
        CHECK(holds(heap, handle, model, 0, SIZE));
        break;
    case 1:
        CHECK_EQ(rrmm_safe_write(heap, handle, 1, model + 1, 1), 0);
        break;
    case 2:
        scrub(NULL);
        break;
    default:
        CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 1), 0);
        scrub(NULL);
        CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    }
    *(int *)call = -1;
    pthread_testcancel();
    return NULL;
}

static void a_cancelled_thread_finishes_its_call(void)
{
    for (int round = 0; round < 8; round++) {
        int call = round / 2, calls = 0;
        pthread_t thread;
        void *result;

        prepare(RRMM_ECC_CRC, round % 2 ? RRMM_HEAP_PRIORITY_INHERIT : 0);
        CHECK_EQ(rrmm_heap_set_fault_handler(heap, log_fault, &calls), 0);
        object.data[0] ^= 1;
        CHECK_EQ(pthread_create(&thread, NULL, call_cancelled, &call), 0);
        CHECK_EQ(pthread_join(thread, &result), 0);
        CHECK(result == PTHREAD_CANCELED && call == -1 && calls == 1);
        CHECK_EQ(rrmm_safe_write(heap, handle, 0, model, SIZE), 0);
        CHECK_EQ(rrmm_safe_free(heap, handle), 0);
        rrmm_heap_destroy(heap);
    }
}

#define RUN_WITH_OWN_LOCKS(function)                                                               \
    RUN_IF(RR_LOCK_SURVIVES_FLIPS, "objects share the heap's lock", function)

int main(void)
{
    alarm(PATIENCE_S);
    RUN_WITH_OWN_LOCKS(a_stopped_writer_holds_up_no_allocation);
    RUN_WITH_OWN_LOCKS(a_ruined_lock_holds_up_no_allocation);
    RUN_WITH_OWN_LOCKS(the_scrubber_stops_while_it_waits);
    RUN(a_cancelled_thread_finishes_its_call);
    return 0;
}
