/* Files as a crash leaves them: a change is committed, and none of its words is in place. */
#ifndef TEST_STORE_CRASHED_H
#define TEST_STORE_CRASHED_H

#include "model.h"
#include "nodisk.h"

static image_t snapshot;
static size_t syncs_to_snapshot;

static inline int take_snapshot(const uint8_t *bytes, size_t size)
{
    if (--syncs_to_snapshot == 0) {
        snapshot = new_image(size);
        memcpy(snapshot.bytes, bytes, size);
        on_sync = NULL;
    }
    return 0;
}

/* `snapshot` is to be the file as the `count`th sync from now finds it. */
static inline void crash_at_sync(size_t count)
{
    syncs_to_snapshot = count;
    on_sync = take_snapshot;
}

/* For `on_sync`, once `snapshot` has its room. */
static inline int keep_the_last_sync(const uint8_t *bytes, size_t size)
{
    memcpy(snapshot.bytes, bytes, size);
    return 0;
}

/* The smallest store, with objects of both kinds and holes between them. Unless it is closed, its
 * log holds two live records. */
static inline image_t busy_image(model_t *model, bool closed)
{
    static const step_t steps[] = {
        {PUT, 0, 0, 200, 1},  {PUT, 1, 0, 0, 1},   {PUT, 2, 0, 64, 2},   {ALLOC, 3, 0, 8, 0},
        {FILL, 3, 0, 0, 3},   {PUT, 4, 0, 700, 4}, {PUT, 5, 0, 1, 5},    {PUT, 6, 0, 65, 6},
        {PUT, 7, 0, 300, 7},  {PUT, 8, 0, 20, 8},  {REMOVE, 4, 0, 0, 0}, {REMOVE, 7, 0, 0, 0},
        {RENAME, 2, 9, 0, 0}, {PUT, 6, 0, 130, 9},
    };
    const size_t count = sizeof steps / sizeof *steps;
    rrmm_store_t *store = must_create("busy", RRMM_STORE_SIZE_MIN, 0);
    *model = (model_t){0};
    for (size_t i = 0; i < count; i++) {
        if (i == count - 1 && !closed)
            crash_at_sync(1);
        OK(step_model(model, steps[i]));
        OK(step_store(store, steps[i]));
    }
    OK(rrmm_store_close(store));
    return closed ? read_image("busy") : snapshot;
}

/* The same store, grown, in a long batch. */
static inline image_t long_batch_image(model_t *model)
{
    const step_t step = {BATCH, 5, LONG_BATCH, 12, 2};
    free(busy_image(model, true).bytes);
    OK(rrmm_store_grow("busy", 64 * KIB));
    rrmm_store_t *store = must_open("busy", 0);
    OK(rrmm_store_sync(store));
    crash_at_sync(1);
    OK(step_model(model, step));
    OK(step_store(store, step));
    OK(rrmm_store_close(store));
    return snapshot;
}

#endif
