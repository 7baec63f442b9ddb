/* Changes are served in turn, and a cancelled thread leaves no lock.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "ecc/guard.h"
#include "lib/files.h"
#include "lib/nodisk.h"
#include "lib/nomedium.h"
#include "store/base/handle.h"

#include <pthread.h>

enum {
    THREADS = 4,
    PUTS = 50
};

static rrmm_store_t *store;
static _Thread_local size_t me;
static size_t order[THREADS * PUTS], syncs;

/* Lasts until every thread that has more to put is waiting, which the tickets tell. */
static int note_whose_turn(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    order[syncs++] = me;
    while (syncs <= THREADS * (PUTS - 1) && rr_guard_decode(store->write_lock.issued, 0) -
                                                    rr_guard_decode(store->write_lock.served, 0) <
                                                THREADS)
        usleep(50);
    return 0;
}

static void *put_back_to_back(void *number)
{
    me = (uintptr_t)number;
    for (size_t i = 0; i < PUTS; i++)
        OK(rrmm_store_put(store, &"abcd"[me], &i, sizeof i));
    return NULL;
}

static void nobody_is_overtaken(void)
{
    pthread_t threads[THREADS];
    store = must_create("store", 64 * KIB, 0);
    on_sync = note_whose_turn;
    for (uintptr_t i = 0; i < THREADS; i++)
        OK(pthread_create(&threads[i], NULL, put_back_to_back, (void *)i));
    for (size_t i = 0; i < THREADS; i++)
        OK(pthread_join(threads[i], NULL));
    on_sync = NULL;
    CHECK_EQ(syncs, THREADS * PUTS);
    for (size_t i = THREADS; i < syncs; i++)
        CHECK_EQ(order[i], order[i - THREADS]);
    OK(rrmm_store_close(store));
}

/* As the real one is, this sync is a cancellation point. */
static int cancel_in_sync(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    pthread_cancel(pthread_self());
    pthread_testcancel();
    return 0;
}

enum {
    CALLS = 8
};

static int call(size_t which, uint64_t round)
{
    const rrmm_store_change_t change = {.name = "key", .data = &round, .size = sizeof round};
    switch (which) {
    case 0:
        return rrmm_store_put(store, "key", &round, sizeof round);
    case 1:
        return rrmm_store_apply(store, &change, 1);
    case 2:
        return rrmm_store_clear(store);
    case 3:
        return rrmm_store_sync(store);
    case 4:
        return rrmm_store_scrub(store, NULL);
    case 5:
        return rrmm_store_backup(store, "other");
    case 6:
        return rrmm_store_grow("other", (65 + (size_t)round) * KIB);
    default:
        return try_open("other", 0);
    }
}

static void *call_for_ever(void *which)
{
    for (uint64_t round = 0;; round++)
        OK(call((uintptr_t)which, round + (uintptr_t)which * 2));
    return NULL;
}

static void cancelled_thread_ends_and_holds_nothing(void)
{
    store = must_create("store", 64 * KIB, 0);
    OK(rrmm_store_backup(store, "other"));
    for (uintptr_t which = 0; which < CALLS; which++) {
        pthread_t thread;
        void *result;
        on_sync = cancel_in_sync;
        OK(pthread_create(&thread, NULL, call_for_ever, (void *)which));
        CHECK(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED);
        on_sync = NULL;
        put_text(store, "key", "final");
        CHECK(has_text(store, "key", "final") && try_open("other", 0) == 0);
    }
    OK(rrmm_store_close(store));
}

int main(void)
{
    alarm(120);
    RUN_IF(!RR_LOCK_PI, "the kernel keeps the queue", nobody_is_overtaken);
    RUN(cancelled_thread_ends_and_holds_nothing);
    return 0;
}
