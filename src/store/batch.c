/*
 * Makes many puts and removes as one change.
 *
 * A small batch is an ordinary record with one sync, which 1.0 recovers too. Its data blocks are
 * cut from one span, and that passes for the body of a single value: the last block has room for
 * the check words of all that comes before.
 *
 *     | kind, size | value | header | kind, size | value | ... | value | check words |
 *                  '------------------ the lines of the body ----------'
 *
 * Any other batch takes its blocks one by one, and is a long record.
 */
#include "store/change.h"
#include "store/contents/bind.h"
#include "store/contents/space.h"
#include "store/contents/value.h"
#include "store/log/log.h"
#include "store/log/long.h"

#include <stdlib.h>

enum {
    MOST_IN_A_RECORD = RR_RECORD_PAIRS_MAX / 2, /* changes; each needs more words than two */
    MOST_ROOMS = 4096,
    BYTES_A_FREE = 24 * RR_PAIR_SIZE /* in a stream, at most */
};

typedef struct {
    rr_frame_t frame;
    const rrmm_store_change_t *changes;
    size_t count;
    rr_extents_t bodies;   /* of the puts, with the sizes of their values */
    rr_extents_t deferred; /* blocks, to free at the end */
} batch_t;

static bool is_put(const rrmm_store_change_t *change)
{
    return !(change->flags & RRMM_STORE_CHANGE_REMOVE);
}

static int judge(const rr_store_t *store, const rrmm_store_change_t *change)
{
    rr_name_t name;
    if ((change->flags & ~(unsigned)RRMM_STORE_CHANGE_REMOVE) != 0 ||
        (is_put(change) && change->data == NULL && change->size != 0))
        return EINVAL;
    return rr_name_pack(&name, store, change->name);
}

static uint64_t find(rr_store_view_t *view, const rrmm_store_change_t *change, rr_name_t *name)
{
    return rr_store_expect(view, rr_name_pack(name, view->store, change->name) == 0)
               ? rr_index_find(view, name)
               : 0;
}

static bool changes_nothing(batch_t *batch)
{
    rr_store_view_t *view = &batch->frame.view;
    for (size_t i = 0; i < batch->count; i++) {
        const rrmm_store_change_t *change = &batch->changes[i];
        rr_name_t name;
        if (!is_put(change) ||
            !rr_entry_holds(view, find(view, change, &name), change->data, change->size))
            return false;
    }
    return true;
}

static void start_afresh(batch_t *batch)
{
    rr_change_free(&batch->frame.change);
    rr_change_widen(&batch->frame.change);
    batch->bodies.count = batch->deferred.count = 0;
}

static void defer_free(batch_t *batch, uint64_t block)
{
    if (block != 0)
        rr_extents_add(&batch->deferred, block, 0);
}

/* Collects all but the frees. The puts have their blocks already, or else get them here. */
static int collect(batch_t *batch)
{
    rr_store_view_t *view = &batch->frame.view;
    for (size_t i = 0, put = 0; i < batch->count; i++) {
        const rrmm_store_change_t *change = &batch->changes[i];
        rr_name_t name;
        const uint64_t entry = find(view, change, &name);
        uint64_t old = 0;
        if (view->damaged || (!is_put(change) && entry == 0))
            return view->damaged ? EBADMSG : ENOENT;
        if (is_put(change)) {
            const bool has_block = put < batch->bodies.count;
            rr_object_t object = {has_block ? rr_extents_get(&batch->bodies, put).at - RR_DATA_BODY
                                            : 0,
                                  RRMM_STORE_VALUE};
            const int error = rr_bind(view, &name, entry, &object, change->size, &old);
            if (error != 0)
                return error;
            if (!has_block)
                rr_extents_add(&batch->bodies, object.data + RR_DATA_BODY, change->size);
            put++;
        } else {
            old = rr_entry_object(view, entry).data;
            rr_entry_drop(view, entry);
            defer_free(batch, entry);
        }
        defer_free(batch, old);
    }
    return 0;
}

static int free_deferred(batch_t *batch)
{
    rr_store_view_t *view = &batch->frame.view;
    for (size_t i = 0; i < batch->deferred.count && !view->damaged; i++)
        rr_space_free(view, rr_extents_get(&batch->deferred, i).at);
    return rr_store_expect(view, rr_change_is_intact(view->change)) ? 0 : EBADMSG;
}

static void write_values(batch_t *batch)
{
    for (size_t i = 0, put = 0; i < batch->count; i++) {
        const rrmm_store_change_t *change = &batch->changes[i];
        if (is_put(change))
            rr_value_write(&batch->frame.store, rr_extents_get(&batch->bodies, put++).at,
                           change->data, change->size);
    }
}

static uint64_t stride_for(uint64_t size)
{
    return rr_space_stride(RR_DATA_BODY + rr_object_extent(RRMM_STORE_VALUE, size), true);
}

/* Gives the puts their blocks from one span, and the record its body: 0 or ENOSPC. */
static int cut_span(batch_t *batch, rr_change_t *record, bool *has_digest)
{
    rr_store_view_t *view = &batch->frame.view;
    uint64_t strides = 0, payload = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const size_t size = batch->changes[i].size;
        if (!is_put(&batch->changes[i]))
            continue;
        if (size > view->store->size)
            return ENOSPC;
        record->body_size = strides + rr_object_extent(RRMM_STORE_VALUE, size);
        strides += stride_for(size);
        payload += size;
    }
    if (strides == 0)
        return 0;
    *has_digest = view->store->durable && payload <= RR_LOG_DIGEST_MAX;
    if (*has_digest)
        record->body_size = rr_object_extent(RRMM_STORE_VALUE, record->body_size);
    uint64_t block = rr_space_alloc(view, RR_DATA_BODY + record->body_size, true), stride = 0;
    if (block == 0)
        return ENOSPC;
    record->body = block + RR_DATA_BODY;
    for (size_t i = 0; i < batch->count; i++) {
        const size_t size = batch->changes[i].size;
        if (!is_put(&batch->changes[i]))
            continue;
        if (stride != 0)
            rr_space_divide(view, block, stride);
        block += stride;
        stride = stride_for(size);
        rr_extents_add(&batch->bodies, block + RR_DATA_BODY, size);
    }
    return 0;
}

/* The next change may write to what this one frees, while the digest is still needed. */
static bool frees_in_span(const batch_t *batch, const rr_change_t *record)
{
    for (size_t i = 0; i < batch->deferred.count; i++)
        if (rr_extents_get(&batch->deferred, i).at + RR_DATA_BODY - record->body <=
            record->body_size)
            return true;
    return false;
}

/* Writes all that the record needs, or gives an error and writes nothing: ENOSPC too if the record
 * has no room. */
static int prepare_short(batch_t *batch, rr_change_t *record)
{
    rr_store_t *store = &batch->frame.store;
    const rr_change_t *change = &batch->frame.change;
    bool has_digest = false;
    start_afresh(batch);
    rr_change_init(record);
    int error = cut_span(batch, record, &has_digest);
    if (error == 0)
        error = collect(batch);
    if (error == 0)
        error = free_deferred(batch);
    const rr_pair_t *end = change->pairs + change->count;
    for (const rr_pair_t *pair = change->pairs; pair < end && error == 0; pair++)
        if (!rr_change_in_body(record, pair->at) && !rr_change_set(record, pair->at, pair->payload))
            error = ENOSPC;
    if (error != 0)
        return error;

    rr_shadow_save(store, record->body, record->body_size);
    write_values(batch);
    for (const rr_pair_t *pair = change->pairs; pair < end; pair++)
        if (rr_change_in_body(record, pair->at))
            rr_store_set(store, pair->at, pair->payload);
    if (has_digest && !frees_in_span(batch, record)) {
        const size_t lines = (size_t)(record->body_size / RR_VALUE_LINE_COST);
        rr_value_seal(store, record->body, lines);
        record->digest = rr_value_digest(store, record->body, lines);
    }
    return 0;
}

typedef struct {
    rr_extents_t rooms;
    uint64_t wanted; /* bytes */
} search_t;

static bool take_room(void *context, uint64_t at, uint64_t size)
{
    search_t *search = context;
    const uint64_t useful = size - RR_PIECE_HEAD;
    rr_extents_add(&search->rooms, at, size);
    search->wanted -= useful < search->wanted ? useful : search->wanted;
    return search->wanted != 0 && search->rooms.count < MOST_ROOMS;
}

/* The stream goes where there is free space both before the change and after. */
static int prepare_long(batch_t *batch, rr_change_t *record)
{
    const rr_change_t *change = &batch->frame.change;
    start_afresh(batch);
    int error = collect(batch);
    if (error != 0)
        return error;
    search_t search = {{malloc(MOST_ROOMS * sizeof(rr_file_extent_t)), 0},
                       (2 + (uint64_t)batch->count + change->count) * RR_PAIR_SIZE +
                           (uint64_t)batch->deferred.count * BYTES_A_FREE};
    if (search.rooms.guarded == NULL)
        return ENOMEM;
    rr_space_rooms(&batch->frame.view, take_room, &search);
    error = free_deferred(batch);
    rr_word_store(&batch->frame.view, RR_AT_LONG, rr_log_after(batch->frame.store.log.number, 1));
    if (error == 0 && batch->frame.view.damaged)
        error = EBADMSG;
    if (error == 0 && !rr_long_fits(change, batch->bodies.count, &search.rooms))
        error = ENOSPC;
    if (error == 0) {
        write_values(batch);
        rr_long_write(&batch->frame.store, change, &batch->bodies, &search.rooms, record);
    }
    free(search.rooms.guarded);
    return error;
}

static int make(batch_t *batch)
{
    rr_frame_t *frame = &batch->frame;
    rr_change_t record;
    const int error = batch->count <= MOST_IN_A_RECORD ? prepare_short(batch, &record) : ENOSPC;
    if (frame->view.damaged || (error != 0 && error != ENOSPC))
        return error;
    if (error == 0)
        return rr_store_expect(&frame->view, rr_change_is_intact(&frame->change))
                   ? rr_log_commit(&frame->store, &record)
                   : EBADMSG;
    const int other = prepare_long(batch, &record);
    if (other != 0 || !rr_store_expect(&frame->view, rr_change_is_intact(&frame->change)))
        return other;
    return rr_log_commit_long(&frame->store, &frame->change, &record);
}

int rrmm_store_apply(rrmm_store_t *store, const rrmm_store_change_t *changes, size_t count)
{
    if (store == NULL || (changes == NULL && count != 0))
        return EINVAL;
    if (count > RRMM_STORE_BATCH_MAX)
        return E2BIG;
    batch_t batch;
    batch.changes = changes;
    batch.count = count;
    rr_store_enter(&batch.frame.store, store);
    int error = 0;
    for (size_t i = 0; i < count && error == 0; i++)
        error = judge(&batch.frame.store, &changes[i]);
    if (error == 0)
        error = rr_change_begin(&batch.frame);
    if (error != 0)
        return error;
    if (changes_nothing(&batch))
        return rr_change_end(&batch.frame, 0);

    rr_file_extent_t *extents = malloc(3 * count * sizeof *extents);
    if (extents != NULL) {
        batch.bodies.guarded = extents;
        batch.deferred.guarded = extents + count;
        error = make(&batch);
    }
    /* A store that finds no memory marks the view, as one that finds no room in a record does. */
    if (extents == NULL || (batch.frame.change.out_of_memory && batch.frame.view.damaged)) {
        batch.frame.view = rr_store_view(&batch.frame.store);
        error = ENOMEM;
    }
    free(extents);
    rr_change_free(&batch.frame.change);
    return rr_change_end(&batch.frame, error);
}
