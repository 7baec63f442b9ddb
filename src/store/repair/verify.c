/* Checks and scrubs a whole store. */
#include "store/repair/verify.h"

#include "os/wait.h"
#include "store/base/stale.h"
#include "store/change.h"
#include "store/contents/index.h"
#include "store/contents/space.h"
#include "store/contents/value.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/task.h"
#include "store/read.h"

#include <limits.h>
#include <stdlib.h>

/* A fingerprint of a set of blocks. The index and the heap must give the same one, or else a block
 * is leaked, shared, both free and in use, or labelled for another name. */
typedef struct {
    uint64_t entries, fingerprint;
    uint64_t bytes; /* of the values that have been read */
    rr_lost_values_t *lost_values;
} totals_t;

static void count_block(totals_t *totals, const rr_store_t *store, uint64_t tagged_offset)
{
    totals->fingerprint += rr_store_hash_step(rr_store_hash_step(store->seed, tagged_offset), 0);
}

static void verify_block(void *context, rr_store_view_t *view, uint64_t block, uint64_t block_size)
{
    totals_t *totals = context;
    const uint64_t key = rr_word_load(view, block + RR_ENTRY_KEY);
    const rrmm_store_kind_t kind = rr_label_kind(key);
    if (key & RR_KEY_LENGTH_MASK) {
        rr_store_expect(view, rr_entry_size(key) <= block_size);
        totals->entries++;
        count_block(totals, view->store, block);
    } else if (rr_store_expect(view, kind == RRMM_STORE_VALUE || kind == RRMM_STORE_BLOCK)) {
        const rr_object_t object = {block, kind};
        const uint64_t extent = rr_object_extent(object.kind, rr_object_size(view, object));
        rr_store_expect(view, RR_DATA_BODY + extent <= block_size);
        count_block(totals, view->store, rr_store_hash_step(block, 0) + key);
    }
}

static void verify_value(totals_t *totals, rr_store_view_t *view, rr_object_t object)
{
    rr_store_t *store = view->store;
    const size_t size = rr_object_size(view, object);
    /* Only values that overlap can exceed this, and they could make the check take for ever. */
    totals->bytes += size;
    if (!rr_store_expect(view, totals->bytes <= store->size))
        return;
    const uint64_t body = object.data + RR_DATA_BODY;
    rr_store_acquire_read_lock(store); /* a reader may be repairing the same line */
    rr_value_verify(view, body, (size_t)rr_value_lines(size));
    rr_store_release_read_lock(store);
    if (!view->damaged)
        return;
    view->damaged = false;
    rr_lost_values_t *lost_values = totals->lost_values;
    const uint64_t end = body + rr_object_extent(object.kind, size);
    lost_values->count++;
    lost_values->start =
        lost_values->end == 0 || body < lost_values->start ? body : lost_values->start;
    lost_values->end = end > lost_values->end ? end : lost_values->end;
}

static void verify_entry(void *context, rr_store_view_t *view, uint64_t entry)
{
    totals_t *totals = context;
    char name[RRMM_STORE_NAME_MAX + 1];
    rr_entry_name(view, entry, name);
    const rr_object_t object = rr_entry_object(view, entry);
    count_block(totals, view->store, entry);
    const uint64_t key = rr_word_load(view, entry + RR_ENTRY_KEY);
    if (object.data != 0)
        count_block(totals, view->store,
                    rr_store_hash_step(object.data, 0) +
                        rr_data_label(view->store, object.kind, key));
    if (view->damaged || totals->lost_values == NULL)
        return;
    if (object.data == 0) {
        totals->lost_values->count++;
        view->uncorrectable++;
    } else if (object.kind == RRMM_STORE_VALUE) {
        verify_value(totals, view, object);
    }
}

bool rr_store_verify(rr_store_view_t *view, rr_lost_values_t *lost_values)
{
    totals_t in_heap = {0}, in_index = {.lost_values = lost_values};
    /* This bitmap is touched only on faults. If it cannot be allocated, some faults may be counted
     * twice. */
    if (lost_values != NULL)
        view->seen = calloc(view->store->file.mapped / RR_STORE_WORD / CHAR_BIT + 1, 1);
    rr_space_verify(view);
    rr_header_verify(view);
    rr_log_verify(view);
    rr_space_walk(view, verify_block, &in_heap);
    rr_index_walk(view, verify_entry, &in_index);
    const bool is_consistent =
        rr_store_expect(view, in_heap.fingerprint == in_index.fingerprint &&
                                  in_heap.entries == rr_word_load(view, RR_AT_OBJECTS));
    view->damaged |= lost_values != NULL && lost_values->count != 0;
    free(view->seen);
    view->seen = NULL;
    return is_consistent;
}

/* Fills in the report, adding the results of earlier recovery and rebuilding. */
static void fill_report(rr_store_view_t *view, rrmm_store_report_t *report)
{
    const rr_log_state_t *log = &view->store->log;
    view->corrected += log->repaired + log->rebuilt;
    view->uncorrectable += log->lost + log->change_lost;
    view->damaged |= view->uncorrectable != 0;
    *report = (rrmm_store_report_t){.corrected = view->corrected,
                                    .uncorrectable = view->uncorrectable,
                                    .rebuilt = log->rebuilt,
                                    .lost = log->lost,
                                    .change_lost = log->change_lost};
}

static int check(rr_store_view_t *view, void *report)
{
    view->repairs = false;
    rr_store_verify(view, &(rr_lost_values_t){0});
    fill_report(view, report);
    return 0;
}

int rrmm_store_check(rrmm_store_t *store, rrmm_store_report_t *report)
{
    rrmm_store_report_t unwanted;
    if (store == NULL)
        return EINVAL;
    return rr_store_read(store, RR_READ_WHOLE, check, report != NULL ? report : &unwanted);
}

typedef struct {
    rr_store_view_t *view;
    const rr_lost_values_t *lost_values;
} refresh_t;

/* The page in memory has just been verified, so write it to disk again; unless it holds a lost
 * value, when the copy on disk may be the better one. */
static void write_again(void *context, size_t start, size_t size)
{
    const refresh_t *refresh = context;
    if (start < refresh->lost_values->end && start + size > refresh->lost_values->start)
        return;
    rr_file_dirty_pages(&refresh->view->store->file, start, size);
    refresh->view->corrected++;
}

static int scrub_disk(rr_store_view_t *view, const rr_lost_values_t *lost_values)
{
    const uint64_t before = view->corrected;
    const int state = rr_cancel_disable();
    const int error =
        rr_file_compare(&view->store->file, write_again, &(refresh_t){view, lost_values});
    rr_cancel_restore(state);
    return error == 0 && view->corrected != before ? rr_store_flush(view->store, false) : error;
}

static int repair(rr_store_t *store)
{
    int error = store->log.unsynced ? rr_store_flush(store, false) : 0;
    if (error == 0)
        error = rr_store_set_task(store, RR_TASK_REPAIR);
    return error != 0 ? error : rr_store_finish_task(store);
}

int rr_store_scrub(rr_store_t *store, rrmm_store_report_t *report)
{
    rr_store_begin_scan(store);
    rr_header_restore(store, rr_header_lost(store));
    int error = store->log.sync_failed ? rr_store_flush(store, false) : 0;
    rr_store_view_t view = rr_store_view(store);
    rr_lost_values_t lost_values = {0};
    if (!rr_store_verify(&view, &lost_values) && error == 0) {
        error = repair(store);
        view.damaged = false;
        view.uncorrectable = 0;
        lost_values = (rr_lost_values_t){0};
        rr_store_verify(&view, &lost_values);
    }
    if (error == 0)
        error = rr_store_flush(store, false);
    if (error == 0)
        error = scrub_disk(&view, &lost_values);
    rr_store_end_scan(store);
    fill_report(&view, report);
    if (error == 0) {
        store->log.repaired = store->log.lost = 0;
        store->log.rebuilt = store->log.change_lost = false;
    }
    const int damage = rr_store_view_end(&view, 0);
    return error != 0 ? error : damage;
}

int rrmm_store_scrub(rrmm_store_t *store, rrmm_store_report_t *report)
{
    rr_store_t local;
    rrmm_store_report_t unwanted;
    if (store == NULL)
        return EINVAL;
    rr_store_enter(&local, store);
    if (!local.writable)
        return EROFS;
    rr_cancel_point();
    rr_handle_scrub(store);
    rr_store_acquire_write_lock(&local);
    int error = rr_store_check_file(&local, local.durable);
    if (error == 0)
        error = rr_store_scrub(&local, report != NULL ? report : &unwanted);
    rr_store_release_write_lock(&local);
    return rr_store_leave(&local, error);
}
