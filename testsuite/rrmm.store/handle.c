/* Flips each bit of an open handle, between calls and during a sync, and of a pending change.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique */
#include "lib/crashed.h"
#include "store/change.h"
#include "store/contents/bind.h"

static uint8_t *target;
static uint8_t mask;
static size_t syncs;

static int flip_in_sync(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    syncs++;
    if (target != NULL)
        *target ^= mask;
    target = NULL;
    return 0;
}

static void aim(void *start, size_t bit)
{
    target = (uint8_t *)start + bit / 8;
    mask = (uint8_t)(1U << bit % 8);
}

/* A lock that inherits priority takes a tenth of a second to get over each flip. */
static bool is_slow(size_t byte)
{
    return RR_LOCK_PI && (byte - offsetof(rrmm_store_t, read_lock) < sizeof(rr_lock_t) ||
                          byte - offsetof(rrmm_store_t, write_lock.pi_lock) < sizeof(rr_lock_t));
}

static void flip_in_the_handle_never_shows(void)
{
    model_t model;
    free(busy_image(&model, true).bytes);
    on_sync = flip_in_sync;
    for (size_t bit = 0; bit < 8 * offsetof(rrmm_store_t, old_mappings);
         bit += is_emulated() ? 7 : 1) {
        if (is_slow(bit / 8))
            continue;
        rrmm_store_t *store = must_open("busy", 0), *reader = must_open("busy", LIVE);
        OK(rrmm_store_sync(store));
        for (size_t in_sync = 0; in_sync <= 1; in_sync++) {
            const step_t step = {PUT, 5, 0, 30, 2 * bit + in_sync + 1};
            aim(store, bit);
            if (!in_sync)
                flip_in_sync(NULL, 0);
            syncs = 0;
            CHECK(step_model(&model, step) == 0 && step_store(store, step) == 0 && syncs == 1);
            CHECK(holds_object(store, name_of(5), &model.objects[5]));
            rr_handle_scrub(store);
        }
        aim(reader, bit);
        flip_in_sync(NULL, 0);
        CHECK(matches(reader, &model));
        CHECK(rrmm_store_close(reader) == 0 && rrmm_store_close(store) == 0);
    }
    rrmm_store_t *store = must_open("busy", 0);
    expect_state(store, &model);
    OK(rrmm_store_close(store));
}

/* Collects the removal of an object, as far as its bucket and the count go, and its return. */
static void collect(rr_txn_t *frame, rrmm_store_t *store)
{
    rr_name_t name;
    rr_store_enter(&frame->store, store);
    CHECK(rr_name_pack(&name, &frame->store, name_of(5)) == 0 && rr_txn_begin(frame) == 0);
    const uint64_t entry = rr_index_find(&frame->view, &name);
    rr_index_unlink(&frame->view, entry);
    rr_index_add(&frame->view, entry, &name);
}

static void flip_in_a_pending_change_never_reaches_the_file(void)
{
    model_t model;
    free(busy_image(&model, true).bytes);
    on_sync = flip_in_sync;
    rrmm_store_t *store = must_open("busy", 0);
    for (size_t bit = 0; bit < 3 * 8 * sizeof(rr_pair_t); bit++) {
        rr_txn_t frame;
        collect(&frame, store);
        CHECK_GE(frame.change.count, 3);
        aim(frame.change.pairs, bit);
        flip_in_sync(NULL, 0);
        CHECK_EQ(rr_txn_end(&frame, 0), EBADMSG);
        collect(&frame, store);
        aim(frame.change.pairs, bit);
        CHECK(rr_txn_end(&frame, 0) == 0 && target == NULL);
        expect_state(store, &model);
    }
    OK(rrmm_store_close(store));
}

int main(void)
{
    RUN(flip_in_the_handle_never_shows);
    RUN(flip_in_a_pending_change_never_reaches_the_file);
    return 0;
}
