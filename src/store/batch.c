/*
 * Makes many puts and removes as one change.
 *
 * A small batch is an ordinary record with one sync, which release 1.0 can recover too. Its data
 * blocks are split from one span of free space, which the record treats as the body of a single
 * value: the last block has room for the check words of the whole span.
 *
 *     | kind, size | value | header | kind, size | value | ... | value | check words |
 *                  '------------------ the lines of the body ----------'
 *
 * Any other batch allocates its blocks one by one, and is logged as a long record (log/long.h).
 */
#include "store/change.h"
#include "store/contents/bind.h"
#include "store/contents/space.h"
#include "store/contents/value.h"
#include "store/log/log.h"
#include "store/log/long.h"

#include <stdlib.h>

enum {
    MAX_SHORT_BATCH = RR_RECORD_PAIRS_MAX / 2, /* changes; each needs more than two pairs */
    MAX_FREE_EXTENTS = 4096,
    BYTES_PER_FREE = 24 * RR_PAIR_SIZE /* the most that one free adds to a stream */
};

typedef struct {
    rr_txn_t txn;
    const rrmm_store_change_t *changes;
    size_t count;
    rr_extents_t bodies;   /* of the puts, with the sizes of their values */
    rr_extents_t deferred; /* blocks, to free at the end */
} batch_t;

static bool is_put(const rrmm_store_change_t *change)
{
    return !(change->flags & RRMM_STORE_CHANGE_REMOVE);
}

static int validate(const rr_store_t *store, const rrmm_store_change_t *change)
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
    rr_store_view_t *view = &batch->txn.view;
    for (size_t i = 0; i < batch->count; i++) {
        const rrmm_store_change_t *change = &batch->changes[i];
        rr_name_t name;
        if (!is_put(change) ||
            !rr_entry_has_value(view, find(view, change, &name), change->data, change->size))
            return false;
    }
    return true;
}

static void reset(batch_t *batch)
{
    rr_change_free(&batch->txn.change);
    rr_change_use_table(&batch->txn.change);
    batch->bodies.count = batch->deferred.count = 0;
}

static void defer_free(batch_t *batch, uint64_t block)
{
    if (block != 0)
        rr_extents_add(&batch->deferred, block, 0);
}

/* Collects everything except the frees. It allocates blocks for the puts that have none yet. */
static int collect(batch_t *batch)
{
    rr_store_view_t *view = &batch->txn.view;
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
    rr_store_view_t *view = &batch->txn.view;
    for (size_t i = 0; i < batch->deferred.count && !view->damaged; i++)
        rr_space_free(view, rr_extents_get(&batch->deferred, i).at);
    return rr_store_expect(view, rr_change_is_intact(view->change)) ? 0 : EBADMSG;
}

static void write_values(batch_t *batch)
{
    for (size_t i = 0, put = 0; i < batch->count; i++) {
        const rrmm_store_change_t *change = &batch->changes[i];
        if (is_put(change))
            rr_value_write(&batch->txn.store, rr_extents_get(&batch->bodies, put++).at,
                           change->data, change->size);
    }
}

static uint64_t stride_for(uint64_t size)
{
    return rr_space_stride(RR_DATA_BODY + rr_object_extent(RRMM_STORE_VALUE, size), true);
}

/* Allocates the puts' blocks from one span, and sets the record's body: 0 or ENOSPC. */
static int split_span(batch_t *batch, rr_change_t *record, bool *has_digest)
{
    rr_store_view_t *view = &batch->txn.view;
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
            rr_space_split(view, block, stride);
        block += stride;
        stride = stride_for(size);
        rr_extents_add(&batch->bodies, block + RR_DATA_BODY, size);
    }
    return 0;
}

/* The next change may overwrite what this one frees, which would invalidate the digest while
 * recovery still needs it. */
static bool frees_in_span(const batch_t *batch, const rr_change_t *record)
{
    for (size_t i = 0; i < batch->deferred.count; i++)
        if (rr_extents_get(&batch->deferred, i).at + RR_DATA_BODY - record->body <=
            record->body_size)
            return true;
    return false;
}

/* Writes everything that the record needs, or returns an error and writes nothing. ENOSPC also
 * means that the pairs do not fit a record. */
static int prepare_short(batch_t *batch, rr_change_t *record)
{
    rr_store_t *store = &batch->txn.store;
    const rr_change_t *change = &batch->txn.change;
    bool has_digest = false;
    reset(batch);
    rr_change_init(record);
    int error = split_span(batch, record, &has_digest);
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

    rr_cow_save(store, record->body, record->body_size);
    write_values(batch);
    for (const rr_pair_t *pair = change->pairs; pair < end; pair++)
        if (rr_change_in_body(record, pair->at))
            rr_store_set(store, pair->at, pair->payload);
    if (has_digest && !frees_in_span(batch, record)) {
        const size_t lines = (size_t)(record->body_size / RR_VALUE_LINE_COST);
        rr_value_add_checks(store, record->body, lines);
        record->digest = rr_value_digest(store, record->body, lines);
    }
    return 0;
}

typedef struct {
    rr_extents_t extents;
    uint64_t wanted; /* bytes */
} search_t;

static bool add_free_extent(void *context, uint64_t at, uint64_t size)
{
    search_t *search = context;
    const uint64_t useful = size - RR_PIECE_HEAD;
    rr_extents_add(&search->extents, at, size);
    search->wanted -= useful < search->wanted ? useful : search->wanted;
    return search->wanted != 0 && search->extents.count < MAX_FREE_EXTENTS;
}

/* The stream goes where there is free space both before the change and after. */
static int prepare_long(batch_t *batch, rr_change_t *record)
{
    const rr_change_t *change = &batch->txn.change;
    reset(batch);
    int error = collect(batch);
    if (error != 0)
        return error;
    search_t search = {{malloc(MAX_FREE_EXTENTS * sizeof(rr_file_extent_t)), 0},
                       (2 + (uint64_t)batch->count + change->count) * RR_PAIR_SIZE +
                           (uint64_t)batch->deferred.count * BYTES_PER_FREE};
    if (search.extents.guarded == NULL)
        return ENOMEM;
    rr_space_each_free_extent(&batch->txn.view, add_free_extent, &search);
    error = free_deferred(batch);
    rr_word_store(&batch->txn.view, RR_AT_LONG, rr_log_after(batch->txn.store.log.number, 1));
    if (error == 0 && batch->txn.view.damaged)
        error = EBADMSG;
    if (error == 0 && !rr_long_fits(change, batch->bodies.count, &search.extents))
        error = ENOSPC;
    if (error == 0) {
        write_values(batch);
        rr_long_write(&batch->txn.store, change, &batch->bodies, &search.extents, record);
    }
    free(search.extents.guarded);
    return error;
}

static int commit_batch(batch_t *batch)
{
    rr_txn_t *txn = &batch->txn;
    rr_change_t record;
    const int error = batch->count <= MAX_SHORT_BATCH ? prepare_short(batch, &record) : ENOSPC;
    if (txn->view.damaged || (error != 0 && error != ENOSPC))
        return error;
    if (error == 0)
        return rr_store_expect(&txn->view, rr_change_is_intact(&txn->change))
                   ? rr_log_commit(&txn->store, &record)
                   : EBADMSG;
    const int other = prepare_long(batch, &record);
    if (other != 0 || !rr_store_expect(&txn->view, rr_change_is_intact(&txn->change)))
        return other;
    return rr_log_commit_long(&txn->store, &txn->change, &record);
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
    rr_store_enter(&batch.txn.store, store);
    int error = 0;
    for (size_t i = 0; i < count && error == 0; i++)
        error = validate(&batch.txn.store, &changes[i]);
    if (error == 0)
        error = rr_txn_begin(&batch.txn);
    if (error != 0)
        return error;
    if (changes_nothing(&batch))
        return rr_txn_end(&batch.txn, 0);

    rr_file_extent_t *extents = malloc(3 * count * sizeof *extents);
    if (extents != NULL) {
        batch.bodies.guarded = extents;
        batch.deferred.guarded = extents + count;
        error = commit_batch(&batch);
    }
    /* A word store that runs out of memory marks the view, as one that overflows a record does.
     * That is not damage, so reset the view. */
    if (extents == NULL || (batch.txn.change.out_of_memory && batch.txn.view.damaged)) {
        batch.txn.view = rr_store_view(&batch.txn.store);
        error = ENOMEM;
    }
    free(extents);
    rr_change_free(&batch.txn.change);
    return rr_txn_end(&batch.txn, error);
}
