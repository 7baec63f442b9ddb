/* Replays the log. If damage makes it uncertain what has been applied, it sets the repair task. */
#include "store/log/recover.h"

#include "store/contents/value.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/long.h"
#include "store/log/task.h"

static bool has_record(rr_store_t *store, uint64_t number)
{
    return rr_log_slot_number(store, number) == number;
}

static bool has_lost_slot_number(rr_store_t *store)
{
    return rr_log_slot_number(store, 0) >= RR_GUARD_LIMIT ||
           rr_log_slot_number(store, 1) >= RR_GUARD_LIMIT;
}

bool rr_log_is_ahead(rr_store_t *store)
{
    for (int steps = 1; steps <= 2; steps++) {
        const uint64_t number = rr_log_after(store->log.number, steps);
        const uint64_t found = rr_log_slot_number(store, number);
        if (found == number || found >= RR_GUARD_LIMIT)
            return true;
    }
    return false;
}

static bool is_pending(rr_store_t *store)
{
    return !rr_log_read_state(store) || !store->log.checkpointed || rr_log_is_ahead(store);
}

bool rr_store_needs_recovery(rr_store_t *store)
{
    return is_pending(store) || rr_header_lost(store) != 0 ||
           rr_word_peek(store, RR_AT_TASK) != RR_TASK_NONE ||
           rr_word_peek(store, RR_AT_VERSION) != rr_store_version(store);
}

/* Whether the bodies were completely written. A line that never reached the disk may differ so
 * little from the old bytes that it counts as correctable, so a replay has to repair the bodies. */
static bool is_complete(rr_store_t *store, const rr_change_t *record, bool repairs)
{
    rr_store_view_t view = {.store = store, .repairs = repairs};
    if (rr_is_long(record))
        return rr_long_is_whole(store, record) && rr_long_is_complete(&view, record);
    const size_t lines = (size_t)(record->body_size / RR_VALUE_LINE_COST);
    return record->digest == 0 ||
           (rr_value_verify(&view, record->body, lines) == record->digest && !view.damaged);
}

/* The last change that is known to be committed, and the one after it. */
typedef struct {
    uint64_t number; /* of the first */
    rr_change_t first, second;
    bool has_first, has_second;
    bool is_uncertain; /* a change may be partly applied, with no record to finish it */
} replay_t;

/* The state on the disk trails the newest record by up to two changes. */
static void plan_replay(rr_store_t *store, replay_t *replay, bool has_writer)
{
    /* If change state + 2 was begun, then state + 1 is committed, and all earlier changes are on
     * the disk. */
    const bool trails = !has_writer && has_record(store, rr_log_after(store->log.number, 2));
    const bool needs_first = trails || !store->log.checkpointed;
    const uint64_t first = rr_log_after(store->log.number, trails), second = rr_log_after(first, 1);

    replay->number = first;
    replay->has_first = needs_first && rr_log_read(store, first, &replay->first);
    replay->has_second = !has_writer && rr_log_read(store, second, &replay->second) &&
                         is_complete(store, &replay->second, false);
    /* The slot of the first may have been torn by the change after the second. */
    const bool lacks_first = needs_first && !replay->has_first &&
                             (trails || !replay->has_second || rr_log_is_damaged(store, first));
    const bool lacks_second = !has_writer && (rr_log_is_damaged(store, second) ||
                                              (needs_first && has_lost_slot_number(store)));
    store->log.change_lost |= lacks_first || lacks_second;
    replay->is_uncertain = lacks_first || lacks_second || has_lost_slot_number(store);

    /* A long record is applied and synced before the next change begins, whose body may then
     * overwrite its stream. If damage destroyed the stream instead, RR_AT_LONG shows whether the
     * record was fully applied, since it is written last. */
    if (replay->has_first && rr_is_long(&replay->first)) {
        const bool is_done = !has_writer && has_record(store, second);
        replay->has_first = !is_done && rr_long_is_whole(store, &replay->first);
        if (!is_done && !replay->has_first) {
            replay->is_uncertain = true;
            store->log.change_lost |= rr_word_peek(store, RR_AT_LONG) != first;
        }
    }
}

static void apply(rr_store_t *store, const rr_change_t *record, const rr_change_t *newest)
{
    if (rr_is_long(record))
        rr_long_apply(store, record);
    else
        rr_log_apply(store, record, newest);
}

static void replay_records(rr_store_t *store, replay_t *replay)
{
    if (replay->has_first && replay->has_second && rr_is_long(&replay->second))
        rr_long_drop_overlaps(store, &replay->second, &replay->first);
    if (replay->has_first)
        apply(store, &replay->first, replay->has_second ? &replay->second : &replay->first);
    if (replay->has_second)
        apply(store, &replay->second, &replay->second);
    if (replay->has_second || (replay->has_first && replay->number != store->log.number)) {
        rr_store_acquire_read_lock(store);
        is_complete(store, replay->has_second ? &replay->second : &replay->first, true);
        rr_store_release_read_lock(store);
    }
}

/* A clear or a rekey also repairs everything, so neither is replaced. */
static void request_task(rr_store_t *store, rr_task_t task)
{
    const uint64_t current = rr_word_peek(store, RR_AT_TASK);
    if (current != RR_TASK_CLEAR && current != RR_TASK_REKEY)
        rr_store_set(store, RR_AT_TASK, task);
}

static int replay_log(rr_store_t *store, bool has_writer, bool *is_uncertain)
{
    replay_t replay;
    plan_replay(store, &replay, has_writer);
    /* A killed writer may have left its record in the page cache only. */
    int error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    replay_records(store, &replay);
    *is_uncertain = replay.is_uncertain;
    if (replay.is_uncertain)
        request_task(store, RR_TASK_REPAIR);
    error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    const uint64_t last = rr_log_after(replay.number, replay.has_second);
    /* Invalidate an incomplete record, so that part of a later change can never make it look
     * complete. */
    if (has_record(store, rr_log_after(last, 1)))
        rr_log_invalidate_next(store, last);
    rr_log_set_state(store, last, true);
    return 0;
}

/* The task is synced before the header is restored, since after a crash only the damage would
 * trigger it again. Without the state word the records cannot be ordered, and without the seed they
 * cannot be verified, though a salt reveals the seed. A word in `lost` may be valid, if the header
 * is another store's. */
static int repair_header(rr_store_t *store, unsigned lost)
{
    const bool lacks_seed = (lost & rr_header_bit(RR_AT_SEED)) && store->salt_step == 0;
    const bool lacks_state = lost & rr_header_bit(RR_AT_STATE);
    store->log.change_lost |= lacks_state || (lacks_seed && is_pending(store));
    if (lost & rr_header_bit(RR_AT_TASK))
        rr_store_set(store, RR_AT_TASK, RR_TASK_REPAIR);
    request_task(store, lacks_seed ? RR_TASK_REKEY : RR_TASK_REPAIR);
    if (lost & rr_header_bit(RR_AT_OBJECTS))
        rr_store_set(store, RR_AT_OBJECTS, 0);
    if (lacks_state) {
        rr_store_wipe(store, RR_AT_LOG, RR_AT_HEAP);
        store->log.number = 0;
        store->log.checkpointed = true;
    }
    const int error = rr_log_barrier(store, false);
    if (error == 0)
        rr_header_restore(store, lost);
    return error;
}

int rr_store_recover(rr_store_t *store, bool has_writer)
{
    const unsigned lost = rr_header_lost(store);
    bool is_uncertain = false;
    int error = lost != 0 ? repair_header(store, lost) : 0;
    if (error == 0 && is_pending(store))
        error = replay_log(store, has_writer, &is_uncertain);
    if (error == 0)
        error = rr_header_load_size(store);
    if (error == 0 && rr_word_peek(store, RR_AT_VERSION) != rr_store_version(store))
        rr_store_set(store, RR_AT_VERSION, rr_store_version(store));
    if (error == 0)
        error = rr_store_finish_task(store);
    store->log.change_lost |= is_uncertain && store->log.rebuilt;
    return error;
}

int rr_store_recover_privately(rr_store_t *store, bool has_writer)
{
    int error = rr_file_protect(&store->file, true);
    if (error == 0)
        error = rr_store_recover(store, has_writer);
    store->corrected = 0; /* those faults are still in the file, and will be counted again */
    return error != 0 ? error : rr_file_protect(&store->file, false);
}
