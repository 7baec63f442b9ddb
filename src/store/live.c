/*
 * Reads while another process may be writing. The header's state word serves as a sequence lock.
 * While it is unchanged, so is the file with that change's record applied: the next change writes
 * only to free space and to the other log slot. There are three ways to attempt a read:
 *
 *     shared     in the shared mapping, with the record as the view's pending change
 *     private    in a private mapping, after the recovery that any reader would run
 *     snapshot   in a private mapping of a snapshot, if the writer is too fast for both
 * (snapshot.h)
 *
 * A record newer than the state word is uncommitted if a writer holds its range lock throughout the
 * read. Without such a lock a crash left the record, and it is replayed as the next writer will
 * replay it.
 *
 * A recovery may have to rebuild the whole store, so its private mapping is cached for later reads,
 * until the file changes.
 */
#include "os/wait.h"
#include "store/base/stale.h"
#include "store/contents/orphans.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/long.h"
#include "store/log/recover.h"
#include "store/read.h"

#include <stdlib.h>
#include <string.h>

enum {
    SHARED_TRIES = 64,
    PAUSE_US = 100,
    /* A read gives up once it has exceeded both of these. */
    MIN_TRIES = 16,
    TIMEOUT_MS = 10000
};

/* After the store has grown, old mappings are kept so that pointers to plain blocks stay valid. */
struct rr_old_mapping {
    struct rr_old_mapping *next;
    rr_file_t file;
};

typedef struct {
    rr_store_t shared; /* the newest mapping; `log.cow.range` is the last writer seen */
    rr_read_scope_t scope;
    rr_read_fn *read;
    void *context;
    int result;
    uint64_t request; /* the writer's `end` in its snapshot request, or 0 */
    rr_store_t last;  /* as the last attempt left it, for the fault counts */
    rrmm_store_t *handle;
} reading_t;

/* The words that a writer changes before anything that a reader depends on, in recovery too. */
typedef struct {
    uint64_t state, task, slot_numbers[2];
} stamp_t;

/* A private mapping after recovery, and the state of the file at that time. */
typedef struct {
    rr_store_t store;
    stamp_t stamp;
    uint64_t writer, change_time;
} recovered_t;

/* The fences keep the loads of an attempt between those of its two stamps. */
static stamp_t stamp_of(const rr_store_t *shared)
{
    atomic_thread_fence(memory_order_acquire);
    const stamp_t stamp = {rr_store_raw(shared, RR_AT_STATE),
                           rr_store_raw(shared, RR_AT_TASK),
                           {rr_store_raw(shared, rr_log_slot(0) + RR_RECORD_NUMBER),
                            rr_store_raw(shared, rr_log_slot(1) + RR_RECORD_NUMBER)}};
    atomic_thread_fence(memory_order_acquire);
    return stamp;
}

static uint64_t state_of(const rr_store_t *shared)
{
    atomic_thread_fence(memory_order_acquire);
    const uint64_t state = rr_store_raw(shared, RR_AT_STATE);
    atomic_thread_fence(memory_order_acquire);
    return state;
}

/* Looks for the writer again, and returns whether it is the one that was last seen. */
static bool is_same_writer(reading_t *reading)
{
    rr_file_range_t *seen = &reading->shared.log.cow.range;
    const rr_file_range_t before = *seen;
    *seen = rr_snapshot_writer(&reading->shared);
    return rr_is_same_writer(before, *seen);
}

typedef enum {
    DONE,
    RETRY,
    NEEDS_PRIVATE /* the shared mapping will not do */
} outcome_t;

static outcome_t try_shared(reading_t *reading)
{
    rr_store_t *store = &reading->last;
    *store = reading->shared;
    rr_change_t record;
    rr_change_init(&record);
    rr_store_view_t view = {.store = store, .change = &record, .reader = reading->handle};

    const uint64_t state = state_of(store);
    const bool is_simple =
        rr_log_read_state(store) &&
        (store->log.checkpointed ||
         (rr_log_read(store, store->log.number, &record) && !rr_is_long(&record))) &&
        rr_word_load(&view, RR_AT_TASK) == RR_TASK_NONE &&
        rr_word_load(&view, RR_AT_SIZE) == store->size &&
        rr_word_load(&view, RR_AT_SEED) == store->seed && !view.damaged;
    view.corrected = 0;
    if (is_simple)
        reading->result = rr_store_view_end(&view, reading->read(&view, reading->context));
    atomic_thread_fence(memory_order_acquire);
    const bool is_ahead = rr_log_is_ahead(store);
    if (state_of(store) != state)
        return RETRY;
    if (!is_simple || view.damaged)
        return NEEDS_PRIVATE;
    if (!is_ahead || is_same_writer(reading))
        return DONE;
    return reading->shared.log.cow.range.start != 0 ? RETRY : NEEDS_PRIVATE;
}

static int map_longer(reading_t *reading, uint64_t length)
{
    struct rr_old_mapping *old = malloc(sizeof *old);
    rr_file_t file = reading->shared.file;
    file.bytes = NULL;
    const int error = old != NULL ? rr_file_map(&file, length, RR_MAP_READ) : ENOMEM;
    if (error != 0) {
        rr_file_unmap(&file);
        free(old);
        return error;
    }
    *old = (struct rr_old_mapping){reading->handle->old_mappings, reading->shared.file};
    reading->handle->old_mappings = old;
    reading->shared.file = file;
    rr_store_reset_readahead(&reading->shared);
    return 0;
}

static int map_privately(reading_t *reading)
{
    rr_store_t *store = &reading->last;
    *store = (rr_store_t){.file = reading->shared.file};
    store->file.bytes = NULL;
    uint64_t length = 0;
    int error = rr_file_update_size(&store->file);
    if (error == 0)
        error = rr_header_identify(store, &length);
    if (error == 0 && length > reading->shared.file.mapped)
        error = map_longer(reading, length);
    return error != 0 ? error : rr_file_map(&store->file, length, RR_MAP_PRIVATE);
}

static int read_privately(reading_t *reading)
{
    rr_store_view_t view = {.store = &reading->last, .reader = reading->handle};
    if (reading->scope == RR_READ_WHOLE)
        rr_store_begin_scan(&reading->last);
    return rr_store_view_end(&view, reading->read(&view, reading->context));
}

static outcome_t finish(reading_t *reading, bool is_consistent)
{
    rr_store_t *store = &reading->last;
    if (is_consistent && store->size != 0 && store->size <= reading->shared.file.mapped) {
        rr_store_set_layout(&reading->shared, store->size);
        reading->shared.seed = store->seed;
        reading->shared.salt_step = store->salt_step;
    }
    rr_orphans_end_attempt(reading->handle, is_consistent);
    return is_consistent ? DONE : RETRY;
}

static bool is_unchanged(const reading_t *reading, const stamp_t *before, bool has_writer)
{
    const stamp_t now = stamp_of(&reading->shared);
    return has_writer ? now.state == before->state : memcmp(&now, before, sizeof now) == 0;
}

static void drop_cached_recovery(rrmm_store_t *handle)
{
    recovered_t *cached = rr_copies_pointer(handle->recovered);
    if (cached != NULL)
        rr_file_unmap(&cached->store.file);
    free(cached);
    rr_copies_set_pointer(handle->recovered, NULL);
}

/* Reuses the cached recovery for this attempt, if the file has not changed. A check must see the
 * file itself, so a read of the whole store never does. */
static bool reuse_recovery(reading_t *reading, const recovered_t *now)
{
    recovered_t *cached = rr_copies_pointer(reading->handle->recovered);
    if (cached == NULL || reading->scope == RR_READ_WHOLE)
        return false;
    const bool fits = memcmp(&cached->stamp, &now->stamp, sizeof now->stamp) == 0 &&
                      cached->writer == now->writer && cached->change_time == now->change_time;
    if (fits) {
        reading->last = cached->store;
        cached->store.file.bytes = NULL;
    }
    drop_cached_recovery(reading->handle);
    return fits;
}

/* Caches the attempt's mapping, and takes ownership of it. */
static void cache_recovery(reading_t *reading, const recovered_t *now)
{
    recovered_t *cached = reading->scope == RR_READ_SOME ? malloc(sizeof *cached) : NULL;
    if (cached == NULL)
        return;
    *cached = *now;
    cached->store = reading->last;
    cached->store.corrected = cached->store.uncorrectable = 0;
    reading->last.file.bytes = NULL;
    rr_copies_set_pointer(reading->handle->recovered, cached);
}

static outcome_t try_private(reading_t *reading)
{
    rr_store_t *store = &reading->last;
    const recovered_t now = {.writer = reading->shared.log.cow.range.start,
                             .change_time = rr_file_change_time(&reading->shared.file),
                             .stamp = stamp_of(&reading->shared)};
    const bool has_writer = now.writer != 0;
    /* A rebuild, unlike a replay, may give this reader and the writer different results, so wait
     * for the writer's. */
    if (has_writer && rr_guard_decode(now.stamp.task, RR_AT_TASK) == RR_TASK_REPAIR)
        return RETRY;
    bool is_recovered = reuse_recovery(reading, &now);
    int error = is_recovered ? 0 : map_privately(reading);
    if (error == 0 && !is_recovered && rr_store_needs_recovery(store)) {
        error = rr_store_recover_privately(store, has_writer);
        is_recovered = error == 0;
    }
    if (error == 0 && is_unchanged(reading, &now.stamp, has_writer))
        error = read_privately(reading);
    reading->result = error;
    const bool is_consistent =
        is_unchanged(reading, &now.stamp, has_writer) && (!has_writer || is_same_writer(reading));
    if (is_consistent && is_recovered)
        cache_recovery(reading, &now);
    rr_file_unmap(&store->file);
    return finish(reading, is_consistent);
}

/* A snapshot is taken between two changes, so there is nothing to recover. */
static outcome_t try_snapshot(reading_t *reading)
{
    rr_store_t *store = &reading->last;
    rr_snapshot_t snapshot;
    int error = map_privately(reading);
    if (error == 0)
        error = rr_file_protect(&store->file, true);
    if (error == 0)
        error = rr_snapshot_begin(store, &snapshot, reading->shared.log.cow.range);
    int end_error = 0;
    if (error == 0) {
        const bool is_valid =
            rr_log_read_state(store) && rr_word_peek(store, RR_AT_SEED) == store->seed;
        error = is_valid ? read_privately(reading) : EBADMSG;
        end_error = rr_snapshot_end(store);
    }
    reading->result = end_error != 0 ? end_error : error;
    rr_file_unmap(&store->file);
    return finish(reading, end_error != EAGAIN);
}

/* Requests a snapshot with that `end`, or withdraws the request if it is 0. */
static void set_request(reading_t *reading, uint64_t request)
{
    const rr_file_t *file = &reading->shared.file;
    const uint64_t old = RR_SIGNAL_REQUEST + reading->request, new = RR_SIGNAL_REQUEST + request;
    if (request == reading->request)
        return;
    if (reading->request != 0)
        rr_file_unlock_range(file, (rr_file_range_t){old, old + 1});
    reading->request =
        request != 0 && rr_file_lock_range(file, (rr_file_range_t){new, new + 1}) == 0 ? request
                                                                                       : 0;
}

static outcome_t try_shared_repeatedly(reading_t *reading)
{
    outcome_t outcome = try_shared(reading);
    const uint64_t start = outcome == RETRY ? rr_os_coarse_clock_ms() : 0;
    for (unsigned tries = 1;
         outcome == RETRY && tries < SHARED_TRIES && rr_os_coarse_clock_ms() == start; tries++)
        outcome = try_shared(reading);
    return outcome;
}

/* An idle or stopped writer grants no snapshot, so the other methods are tried while a request is
 * pending. */
static outcome_t try_once(reading_t *reading, bool is_first)
{
    const rr_file_range_t *writer = &reading->shared.log.cow.range;
    const bool same_writer = is_same_writer(reading);
    if (same_writer && reading->request != 0 && writer->end > reading->request &&
        writer->end - writer->start >= 2) {
        const outcome_t outcome = try_snapshot(reading);
        set_request(reading, 0);
        return outcome;
    }
    if (!is_first)
        set_request(reading, writer->end);
    const outcome_t outcome =
        reading->scope == RR_READ_SOME && !is_first ? try_shared(reading) : NEEDS_PRIVATE;
    return outcome == NEEDS_PRIVATE ? try_private(reading) : outcome;
}

static void read_with_retries(reading_t *reading, outcome_t outcome)
{
    const int state = rr_cancel_disable();
    const uint64_t start = rr_os_coarse_clock_ms();
    if (outcome == NEEDS_PRIVATE)
        outcome = try_once(reading, true);
    for (unsigned tries = 0; outcome != DONE; tries++) {
        if (tries >= MIN_TRIES && rr_os_coarse_clock_ms() - start > TIMEOUT_MS) {
            reading->result = EAGAIN;
            reading->last.corrected = reading->last.uncorrectable = 0;
            break;
        }
        if (tries != 0)
            rr_wait_sleep(PAUSE_US * RR_MICROSECOND);
        outcome = try_once(reading, false);
    }
    set_request(reading, 0);
    rr_cancel_restore(state);
}

int rr_live_read(rrmm_store_t *handle, rr_read_scope_t scope, rr_read_fn *read, void *context)
{
    reading_t reading = {.scope = scope, .read = read, .context = context, .handle = handle};
    rr_store_t *shared = &reading.shared;
    rr_lock_acquire(&handle->read_lock);
    rr_copies_load(shared, handle->live_fixed, RR_FIXED_SIZE);
    rr_copies_load(&shared->log, handle->log_state, sizeof shared->log);
    shared->readahead = &handle->readahead;
    if (RR_UNLIKELY(rr_store_has_moved_rate_limited(handle, shared))) {
        rr_lock_release(&handle->read_lock);
        return ESTALE;
    }
    const outcome_t outcome =
        scope == RR_READ_SOME ? try_shared_repeatedly(&reading) : NEEDS_PRIVATE;
    if (outcome != DONE)
        read_with_retries(&reading, outcome);
    else if (RR_UNLIKELY(rr_copies_pointer(handle->recovered) != NULL))
        drop_cached_recovery(handle);
    rr_copies_save(handle->live_fixed, shared, RR_FIXED_SIZE);
    rr_copies_save(handle->log_state, &shared->log, sizeof shared->log);
    rr_lock_release(&handle->read_lock);
    reading.last.handle = handle;
    return rr_store_leave(&reading.last, reading.result);
}

void rr_live_mapping(rrmm_store_t *handle, const void *ptr, rr_store_t *store)
{
    rr_lock_acquire(&handle->read_lock);
    rr_copies_load(store, handle->live_fixed, RR_FIXED_SIZE);
    for (const struct rr_old_mapping *old = handle->old_mappings; old != NULL; old = old->next)
        if ((uintptr_t)ptr - (uintptr_t)old->file.bytes < old->file.mapped)
            store->file = old->file;
    rr_lock_release(&handle->read_lock);
}

void rr_live_end(rrmm_store_t *handle, rr_store_t *store)
{
    rr_copies_load(store, handle->live_fixed, RR_FIXED_SIZE);
    drop_cached_recovery(handle);
    for (struct rr_old_mapping *old; (old = handle->old_mappings) != NULL; free(old)) {
        handle->old_mappings = old->next;
        rr_file_unmap(&old->file);
    }
}
