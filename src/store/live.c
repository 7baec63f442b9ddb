/*
 * Reads beside a writer in another process. Between two stores to the state word, the file with the
 * state's record laid over it does not change: the next change writes only to free space and to the
 * other slot. So a read is right if that word stayed as it was. There are three ways to try:
 *
 *     quickly      in the shared mapping, with the record as the view's change
 *     privately    in a private mapping, after the recovery that any reader would make
 *     by snapshot  the same, where the writer is too quick for both; see snapshot.h
 *
 * A record past the state is not committed if a writer holds its range lock all the while. With no
 * such lock, a crash left it, and it is replayed as the next writer will replay it.
 *
 * A recovery may have to rebuild the whole store, so its private mapping serves later reads too,
 * until the file changes.
 */
#include "os/wait.h"
#include "store/base/stale.h"
#include "store/contents/cut-off.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/long.h"
#include "store/log/recover.h"
#include "store/read.h"

#include <stdlib.h>
#include <string.h>

enum {
    QUICK_TRIES = 64,
    PAUSE_US = 100,
    /* A read gives up after both of these. */
    LEAST_TRIES = 16,
    PATIENCE_MS = 10000
};

/* Plain blocks stay where they were found, though the store has grown. */
struct rr_old_mapping {
    struct rr_old_mapping *next;
    rr_file_t file;
};

typedef struct {
    rr_store_t shared; /* the newest mapping; `log.shadow.range` is the writer that was last seen */
    rr_read_scope_t scope;
    rr_read_fn *read;
    void *context;
    int result;
    uint64_t ticket; /* the `end` that it has asked with, or 0 */
    rr_store_t last; /* as the last try left it, for the counts */
    rrmm_store_t *handle;
} reading_t;

/* What a writer stores before it changes anything that a reader needs, in recovery too. */
typedef struct {
    uint64_t state, task, claims[2];
} stamp_t;

/* A private mapping after its recovery, and what the file was like then. */
typedef struct {
    rr_store_t store;
    stamp_t stamp;
    uint64_t writer, change_time;
} recovered_t;

/* The fences keep the loads of a try between those of its two stamps. */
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

/* Looks for the writer again, and gives whether it is the one that was last seen. */
static bool writer_stayed(reading_t *reading)
{
    rr_file_range_t *seen = &reading->shared.log.shadow.range;
    const rr_file_range_t before = *seen;
    *seen = rr_snapshot_writer(&reading->shared);
    return rr_is_same_writer(before, *seen);
}

typedef enum {
    DONE,
    OVERTAKEN,
    TOO_HARD /* for a quick try */
} outcome_t;

static outcome_t try_quickly(reading_t *reading)
{
    rr_store_t *store = &reading->last;
    *store = reading->shared;
    rr_change_t record;
    rr_change_init(&record);
    rr_store_view_t view = {.store = store, .change = &record, .reader = reading->handle};

    const uint64_t state = state_of(store);
    const bool is_plain = rr_log_read_state(store) &&
                          (store->log.settled || (rr_log_read(store, store->log.number, &record) &&
                                                  !rr_is_long(&record))) &&
                          rr_word_load(&view, RR_AT_TASK) == RR_TASK_NONE &&
                          rr_word_load(&view, RR_AT_SIZE) == store->size &&
                          rr_word_load(&view, RR_AT_SEED) == store->seed && !view.damaged;
    view.corrected = 0;
    if (is_plain)
        reading->result = rr_store_view_end(&view, reading->read(&view, reading->context));
    atomic_thread_fence(memory_order_acquire);
    const bool is_ahead = rr_log_is_ahead(store);
    if (state_of(store) != state)
        return OVERTAKEN;
    if (!is_plain || view.damaged)
        return TOO_HARD;
    if (!is_ahead || writer_stayed(reading))
        return DONE;
    return reading->shared.log.shadow.range.start != 0 ? OVERTAKEN : TOO_HARD;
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

static outcome_t finish(reading_t *reading, bool is_right)
{
    rr_store_t *store = &reading->last;
    if (is_right && store->size != 0 && store->size <= reading->shared.file.mapped) {
        rr_store_lay_out(&reading->shared, store->size);
        reading->shared.seed = store->seed;
        reading->shared.salt_step = store->salt_step;
    }
    rr_cut_off_end_try(reading->handle, is_right);
    return is_right ? DONE : OVERTAKEN;
}

static bool is_unchanged(const reading_t *reading, const stamp_t *before, bool beside_writer)
{
    const stamp_t now = stamp_of(&reading->shared);
    return beside_writer ? now.state == before->state : memcmp(&now, before, sizeof now) == 0;
}

static void forget_recovery(rrmm_store_t *handle)
{
    recovered_t *kept = rr_copies_pointer(handle->recovered);
    if (kept != NULL)
        rr_file_unmap(&kept->store.file);
    free(kept);
    rr_copies_set_pointer(handle->recovered, NULL);
}

/* Gives the try the mapping that was kept, if the file is as it was. A check must see the file
 * afresh, so it gets none. */
static bool reuse_recovery(reading_t *reading, const recovered_t *now)
{
    recovered_t *kept = rr_copies_pointer(reading->handle->recovered);
    if (kept == NULL || reading->scope == RR_READ_WHOLE)
        return false;
    const bool fits = memcmp(&kept->stamp, &now->stamp, sizeof now->stamp) == 0 &&
                      kept->writer == now->writer && kept->change_time == now->change_time;
    if (fits) {
        reading->last = kept->store;
        kept->store.file.bytes = NULL;
    }
    forget_recovery(reading->handle);
    return fits;
}

/* Takes the try's mapping over. */
static void keep_recovery(reading_t *reading, const recovered_t *now)
{
    recovered_t *kept = reading->scope == RR_READ_SOME ? malloc(sizeof *kept) : NULL;
    if (kept == NULL)
        return;
    *kept = *now;
    kept->store = reading->last;
    kept->store.corrected = kept->store.uncorrectable = 0;
    reading->last.file.bytes = NULL;
    rr_copies_set_pointer(reading->handle->recovered, kept);
}

static outcome_t try_privately(reading_t *reading)
{
    rr_store_t *store = &reading->last;
    const recovered_t now = {.writer = reading->shared.log.shadow.range.start,
                             .change_time = rr_file_change_time(&reading->shared.file),
                             .stamp = stamp_of(&reading->shared)};
    const bool beside_writer = now.writer != 0;
    /* A rebuild is no mere replay, so two at once may not agree. */
    if (beside_writer && rr_guard_decode(now.stamp.task, RR_AT_TASK) == RR_TASK_REPAIR)
        return OVERTAKEN;
    bool is_recovered = reuse_recovery(reading, &now);
    int error = is_recovered ? 0 : map_privately(reading);
    if (error == 0 && !is_recovered && rr_store_needs_recovery(store)) {
        error = rr_store_recover_privately(store, beside_writer);
        is_recovered = error == 0;
    }
    if (error == 0 && is_unchanged(reading, &now.stamp, beside_writer))
        error = read_privately(reading);
    reading->result = error;
    const bool is_right = is_unchanged(reading, &now.stamp, beside_writer) &&
                          (!beside_writer || writer_stayed(reading));
    if (is_right && is_recovered)
        keep_recovery(reading, &now);
    rr_file_unmap(&store->file);
    return finish(reading, is_right);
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
        error = rr_snapshot_begin(store, &snapshot, reading->shared.log.shadow.range);
    int verdict = 0;
    if (error == 0) {
        const bool is_sound =
            rr_log_read_state(store) && rr_word_peek(store, RR_AT_SEED) == store->seed;
        error = is_sound ? read_privately(reading) : EBADMSG;
        verdict = rr_snapshot_end(store);
    }
    reading->result = verdict != 0 ? verdict : error;
    rr_file_unmap(&store->file);
    return finish(reading, verdict != EAGAIN);
}

/* Asks with that `end`, or no more if it is 0. */
static void ask(reading_t *reading, uint64_t ticket)
{
    const rr_file_t *file = &reading->shared.file;
    const uint64_t old = RR_SIGNAL_ASKING + reading->ticket, new = RR_SIGNAL_ASKING + ticket;
    if (ticket == reading->ticket)
        return;
    if (reading->ticket != 0)
        rr_file_unlock_range(file, (rr_file_range_t){old, old + 1});
    reading->ticket =
        ticket != 0 && rr_file_lock_range(file, (rr_file_range_t){new, new + 1}) == 0 ? ticket : 0;
}

static outcome_t try_quickly_for_a_while(reading_t *reading)
{
    outcome_t outcome = try_quickly(reading);
    const uint64_t start = outcome == OVERTAKEN ? rr_os_coarse_clock_ms() : 0;
    for (unsigned tries = 1;
         outcome == OVERTAKEN && tries < QUICK_TRIES && rr_os_coarse_clock_ms() == start; tries++)
        outcome = try_quickly(reading);
    return outcome;
}

/* A writer that has stopped grants no snapshot, so the other ways are tried while it is awaited. */
static outcome_t try_once(reading_t *reading, bool is_first)
{
    const rr_file_range_t *writer = &reading->shared.log.shadow.range;
    const bool stayed = writer_stayed(reading);
    if (stayed && reading->ticket != 0 && writer->end > reading->ticket &&
        writer->end - writer->start >= 2) {
        const outcome_t outcome = try_snapshot(reading);
        ask(reading, 0);
        return outcome;
    }
    if (!is_first)
        ask(reading, writer->end);
    const outcome_t outcome =
        reading->scope == RR_READ_SOME && !is_first ? try_quickly(reading) : TOO_HARD;
    return outcome == TOO_HARD ? try_privately(reading) : outcome;
}

static void read_patiently(reading_t *reading, outcome_t outcome)
{
    const int state = rr_cancel_defer();
    const uint64_t start = rr_os_coarse_clock_ms();
    if (outcome == TOO_HARD)
        outcome = try_once(reading, true);
    for (unsigned tries = 0; outcome != DONE; tries++) {
        if (tries >= LEAST_TRIES && rr_os_coarse_clock_ms() - start > PATIENCE_MS) {
            reading->result = EAGAIN;
            reading->last.corrected = reading->last.uncorrectable = 0;
            break;
        }
        if (tries != 0)
            rr_wait_sleep(PAUSE_US * RR_MICROSECOND);
        outcome = try_once(reading, false);
    }
    ask(reading, 0);
    rr_cancel_resume(state);
}

int rr_live_read(rrmm_store_t *handle, rr_read_scope_t scope, rr_read_fn *read, void *context)
{
    reading_t reading = {.scope = scope, .read = read, .context = context, .handle = handle};
    rr_store_t *shared = &reading.shared;
    rr_lock_acquire(&handle->reading);
    rr_copies_load(shared, handle->watched, RR_FACTS_SIZE);
    rr_copies_load(&shared->log, handle->progress, sizeof shared->log);
    shared->readahead = &handle->readahead;
    if (RR_UNLIKELY(rr_store_has_moved_lately(handle, shared))) {
        rr_lock_release(&handle->reading);
        return ESTALE;
    }
    const outcome_t outcome = scope == RR_READ_SOME ? try_quickly_for_a_while(&reading) : TOO_HARD;
    if (outcome != DONE)
        read_patiently(&reading, outcome);
    else if (RR_UNLIKELY(rr_copies_pointer(handle->recovered) != NULL))
        forget_recovery(handle);
    rr_copies_save(handle->watched, shared, RR_FACTS_SIZE);
    rr_copies_save(handle->progress, &shared->log, sizeof shared->log);
    rr_lock_release(&handle->reading);
    reading.last.handle = handle;
    return rr_store_leave(&reading.last, reading.result);
}

void rr_live_mapping(rrmm_store_t *handle, const void *ptr, rr_store_t *store)
{
    rr_lock_acquire(&handle->reading);
    rr_copies_load(store, handle->watched, RR_FACTS_SIZE);
    for (const struct rr_old_mapping *old = handle->old_mappings; old != NULL; old = old->next)
        if ((uintptr_t)ptr - (uintptr_t)old->file.bytes < old->file.mapped)
            store->file = old->file;
    rr_lock_release(&handle->reading);
}

void rr_live_end(rrmm_store_t *handle, rr_store_t *store)
{
    rr_copies_load(store, handle->watched, RR_FACTS_SIZE);
    forget_recovery(handle);
    for (struct rr_old_mapping *old; (old = handle->old_mappings) != NULL; free(old)) {
        handle->old_mappings = old->next;
        rr_file_unmap(&old->file);
    }
}
