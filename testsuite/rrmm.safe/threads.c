/* Threads on one object and one heap, with scrubs beside them. */
#include "await.h"
#include "fixture.h"

#include <pthread.h>
#include <sys/mman.h>

enum {
    WORKERS = 3,
    ROUNDS = 30000,
    SHARED_SIZE = 150,
    HEAP_SIZE = 64 * 1024
};

static rrmm_heap_t *heap;
static rrmm_safe_t shared;
static atomic_int working;

static void run_workers(void *(*work)(void *), void (*meanwhile)(void))
{
    pthread_t threads[WORKERS];
    rrmm_scrubber_t *scrubber = NULL;

    working = WORKERS;
    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 1), 0);
    for (uintptr_t i = 0; i < WORKERS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, work, (void *)i), 0);
    while (working > 0)
        meanwhile();
    for (size_t i = 0; i < WORKERS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
    CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_EQ(stats_of(heap).uncorrectable + stats_of(heap).stuck, 0);
}

/* Each worker owns every third run of five bytes, so all share each line and most words. */
static void *use_own_bytes(void *number)
{
    enum {
        RUN_SIZE = 5
    };
    uint8_t model[SHARED_SIZE] = {0};
    uint64_t seed = (uintptr_t)number;

    for (int i = 0; i < 2 * ROUNDS; i++) {
        const size_t run = random_below(&seed, SHARED_SIZE / RUN_SIZE / WORKERS);
        const size_t offset = (run * WORKERS + (uintptr_t)number) * RUN_SIZE;

        CHECK(holds(heap, shared, model, offset, RUN_SIZE));
        fill_randomly(&seed, model + offset, RUN_SIZE);
        CHECK_EQ(rrmm_safe_write(heap, shared, offset, model + offset, RUN_SIZE), 0);
    }
    working--;
    return NULL;
}

static void scrub_once(void)
{
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
}

/* One flip at any moment, in the descriptor or the planes, and then the pass that must clear it. */
static void flip_and_scrub(void)
{
    static uint64_t seed;
    const struct rr_object object = insides(heap, shared);
    const size_t bit =
        random_below(&seed, 8 * (size_t)rr_safe_footprint(object.code_id, SHARED_SIZE));

    __atomic_fetch_xor(descriptor_of(&object) + bit / 8, 1U << bit % 8, __ATOMIC_SEQ_CST);
    scrub_once();
}

static uint64_t repairs_when_sharing(rrmm_ecc_t ecc, void (*meanwhile)(void))
{
    heap = new_heap(HEAP_SIZE);
    CHECK_EQ(rrmm_safe_alloc_ex(heap, SHARED_SIZE, ecc, &shared), 0);
    run_workers(use_own_bytes, meanwhile);

    const uint64_t repairs = stats_of(heap).corrected;
    rrmm_heap_destroy(heap);
    return repairs;
}

static void a_torn_line_is_no_fault_and_no_write_is_undone(void)
{
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        CHECK_EQ(repairs_when_sharing(ecc, scrub_once), 0);
}

static void flips_in_the_middle_of_calls_are_repaired(void)
{
    uint64_t repairs = 0;

    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        repairs += repairs_when_sharing(ecc, flip_and_scrub);
    CHECK(repairs > 0);
}

static void *read_first_byte(void *to)
{
    CHECK_EQ(rrmm_safe_read(heap, shared, 0, to, 1), 0);
    return NULL;
}

/* Under secded, a word that is half written can cancel a flip, and look valid. */
static void a_tear_cannot_hide_a_flip(void)
{
    uint8_t model[8];
    uint8_t byte = 0;

    heap = new_heap(HEAP_SIZE);
    shared = new_object(heap, RRMM_ECC_SECDED, model, sizeof model);

    struct rr_object object = insides(heap, shared);
    uint8_t *const data = rr_object_address(&object, 0, 0);
    uint8_t word[sizeof model];
    bool found = false;

    /* Stops a writer of the other bytes between its stores of the data and of the check. */
    rr_object_lock(&object);
    rr_heap_store(heap, object.block + RR_SAFE_SEQUENCE, RR_SAFE_FIRST_SEQUENCE + 1);
    data[0] ^= 1;
    for (uint64_t i = 0, seed = 1; i < 10000 && !found; i++) {
        fill_randomly(&seed, data + 1, sizeof word - 1);
        found = rr_object_decode(&object, 0, word, 1) == 1;
    }
    CHECK(found);

    pthread_t reader;
    CHECK_EQ(pthread_create(&reader, NULL, read_first_byte, &byte), 0);
    AWAIT(other_threads_sleep());
    word[0] = model[0];
    rr_object_encode(&object, 0, word, 1);
    rr_heap_store(heap, object.block + RR_SAFE_SEQUENCE, RR_SAFE_FIRST_SEQUENCE + 2);
    rr_object_unlock(&object, false);
    CHECK_EQ(pthread_join(reader, NULL), 0);
    CHECK_EQ(byte, model[0]);
    rrmm_heap_destroy(heap);
}

static void *write_first_byte(void *unused)
{
    CHECK_EQ(rrmm_safe_write(heap, shared, 0, "x", 1), 0);
    return unused;
}

/* It would do so with the heap's lock held. */
static void a_scrub_does_not_queue_behind_writers(void)
{
    uint8_t model[8];
    pthread_t writer;

    heap = new_heap(HEAP_SIZE);
    shared = new_object(heap, RRMM_ECC_CRC, model, sizeof model);

    struct rr_object object = insides(heap, shared);
    rr_object_lock(&object);
    const uint64_t alone = rr_object_lock_at(heap, object.block)->word;
    CHECK_EQ(pthread_create(&writer, NULL, write_first_byte, NULL), 0);
    while (rr_object_lock_at(heap, object.block)->word == alone)
        usleep(100);
    alarm(60);
    scrub_once();
    alarm(0);
    rr_object_unlock(&object, false);
    CHECK_EQ(pthread_join(writer, NULL), 0);
    rrmm_heap_destroy(heap);
}

static void *come_and_go(void *number)
{
    uint8_t model[3000];
    uint64_t seed = (uintptr_t)number;

    for (unsigned i = 0; i < ROUNDS / 20; i++) {
        const size_t size = random_below(&seed, sizeof model);
        const size_t kept = random_below(&seed, sizeof model);
        rrmm_safe_t object;

        memset(model, 0, sizeof model);
        fill_randomly(&seed, model, size);
        CHECK_EQ(rrmm_safe_alloc_ex(heap, size, RRMM_ECC_CRC + i % 4, &object), 0);
        CHECK_EQ(rrmm_safe_write(heap, object, 0, model, size), 0);
        CHECK_EQ(rrmm_safe_resize(heap, &object, kept), 0);
        CHECK(holds(heap, object, model, 0, kept));
        CHECK_EQ(rrmm_safe_free(heap, object), 0);
        CHECK_EQ(rrmm_safe_read(heap, object, 0, model, 1), ESTALE);
    }
    working--;
    return NULL;
}

static void objects_come_and_go_under_a_scrub(void)
{
    heap = new_heap(2 * HEAP_SIZE);
    run_workers(come_and_go, scrub_once);
    CHECK_EQ(stats_of(heap).corrected, 0);
    CHECK_EQ(stats_of(heap).used, 0);
    rrmm_heap_destroy(heap);
}

/* No lock can be taken in memory that cannot be written. */
static void a_reader_stores_nothing(void)
{
    uint8_t model[1000];

    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        heap = new_heap(HEAP_SIZE);
        shared = new_object(heap, ecc, model, sizeof model);
        CHECK_EQ(mprotect(heap, HEAP_SIZE, PROT_READ), 0);
        for (size_t offset = 0; offset < 100; offset++)
            CHECK(holds(heap, shared, model, offset, 9 * offset));
        CHECK_EQ(mprotect(heap, HEAP_SIZE, PROT_READ | PROT_WRITE), 0);
        rrmm_heap_destroy(heap);
    }
}

int main(void)
{
    RUN(a_torn_line_is_no_fault_and_no_write_is_undone);
    RUN(flips_in_the_middle_of_calls_are_repaired);
    RUN(a_tear_cannot_hide_a_flip);
    RUN_IF(RR_LOCK_SURVIVES_FLIPS, "objects share the heap's lock",
           a_scrub_does_not_queue_behind_writers);
    RUN(objects_come_and_go_under_a_scrub);
    RUN(a_reader_stores_nothing);
    return 0;
}
