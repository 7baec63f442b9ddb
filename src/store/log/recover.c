/* Replays the log. Where damage leaves it unsure what is in place, it sets the task to repair. */
#include "store/log/recover.h"

#include "store/contents/value.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/long.h"
#include "store/log/task.h"

static bool claims(rr_store_t *store, uint64_t number)
{
    return rr_log_claim(store, number) == number;
}

static bool has_lost_claim(rr_store_t *store)
{
    return rr_log_claim(store, 0) >= RR_GUARD_LIMIT || rr_log_claim(store, 1) >= RR_GUARD_LIMIT;
}

bool rr_log_is_ahead(rr_store_t *store)
{
    for (int steps = 1; steps <= 2; steps++) {
        const uint64_t number = rr_log_after(store->log.number, steps);
        const uint64_t claim = rr_log_claim(store, number);
        if (claim == number || claim >= RR_GUARD_LIMIT)
            return true;
    }
    return false;
}

static bool is_pending(rr_store_t *store)
{
    return !rr_log_read_state(store) || !store->log.settled || rr_log_is_ahead(store);
}

bool rr_store_needs_recovery(rr_store_t *store)
{
    return is_pending(store) || rr_header_lost(store) != 0 ||
           rr_word_peek(store, RR_AT_TASK) != RR_TASK_NONE ||
           rr_word_peek(store, RR_AT_VERSION) != rr_store_version(store);
}

/* Whether the bodies were written to their ends. A line that never reached the disk may be so like
 * the old bytes that it passes as corrected, so a replay has to repair them. */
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
    bool in_doubt; /* a change may be partly in place, with no record to finish it */
} replay_t;

/* The state on the disk trails the newest record by up to two changes. */
static void plan_replay(rr_store_t *store, replay_t *replay, bool beside_writer)
{
    /* If the second past the state was begun, the first is committed, and the words of all before
     * it are on the disk. */
    const bool trails = !beside_writer && claims(store, rr_log_after(store->log.number, 2));
    const bool needs_first = trails || !store->log.settled;
    const uint64_t first = rr_log_after(store->log.number, trails), second = rr_log_after(first, 1);

    replay->number = first;
    replay->has_first = needs_first && rr_log_read(store, first, &replay->first);
    replay->has_second = !beside_writer && rr_log_read(store, second, &replay->second) &&
                         is_complete(store, &replay->second, false);
    /* The slot of the first may have been torn by the change after the second. */
    const bool lacks_first = needs_first && !replay->has_first &&
                             (trails || !replay->has_second || rr_log_is_damaged(store, first));
    const bool lacks_second = !beside_writer && (rr_log_is_damaged(store, second) ||
                                                 (needs_first && has_lost_claim(store)));
    store->log.change_lost |= lacks_first || lacks_second;
    replay->in_doubt = lacks_first || lacks_second || has_lost_claim(store);

    /* A long record is in place on the disk before the next change begins, and that one's body may
     * then take the place of its stream. So may damage, and then its last word is missing. */
    if (replay->has_first && rr_is_long(&replay->first)) {
        const bool is_done = !beside_writer && claims(store, second);
        replay->has_first = !is_done && rr_long_is_whole(store, &replay->first);
        if (!is_done && !replay->has_first) {
            replay->in_doubt = true;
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
        rr_store_lock(store);
        is_complete(store, replay->has_second ? &replay->second : &replay->first, true);
        rr_store_unlock(store);
    }
}

/* A clear repairs all by itself, and so does a new seed's task. */
static void ask_for(rr_store_t *store, rr_task_t task)
{
    const uint64_t present = rr_word_peek(store, RR_AT_TASK);
    if (present != RR_TASK_CLEAR && present != RR_TASK_REKEY)
        rr_store_set(store, RR_AT_TASK, task);
}

static int replay_log(rr_store_t *store, bool beside_writer, bool *in_doubt)
{
    replay_t replay;
    plan_replay(store, &replay, beside_writer);
    /* A killed writer may have left its record in the page cache only. */
    int error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    replay_records(store, &replay);
    *in_doubt = replay.in_doubt;
    if (replay.in_doubt)
        ask_for(store, RR_TASK_REPAIR);
    error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    const uint64_t last = rr_log_after(replay.number, replay.has_second);
    /* A record that was cut short must never be completed by the remains of a later one. */
    if (claims(store, rr_log_after(last, 1)))
        rr_log_void_next(store, last);
    rr_log_set_state(store, last, true);
    return 0;
}

/* The task reaches the disk first, since the damage is all that would call for it again. Without
 * the state no record can be placed in time, and without the seed none can be verified; but
 * the salt gives the seed back. A word that is lost may be valid, if it is another store's. */
static int repair_header(rr_store_t *store, unsigned lost)
{
    const bool lacks_seed = (lost & rr_header_bit(RR_AT_SEED)) && store->salt_step == 0;
    const bool lacks_state = lost & rr_header_bit(RR_AT_STATE);
    store->log.change_lost |= lacks_state || (lacks_seed && is_pending(store));
    if (lost & rr_header_bit(RR_AT_TASK))
        rr_store_set(store, RR_AT_TASK, RR_TASK_REPAIR);
    ask_for(store, lacks_seed ? RR_TASK_REKEY : RR_TASK_REPAIR);
    if (lost & rr_header_bit(RR_AT_OBJECTS))
        rr_store_set(store, RR_AT_OBJECTS, 0);
    if (lacks_state) {
        rr_store_wipe(store, RR_AT_LOG, RR_AT_HEAP);
        store->log.number = 0;
        store->log.settled = true;
    }
    const int error = rr_log_barrier(store, false);
    if (error == 0)
        rr_header_restore(store, lost);
    return error;
}

int rr_store_recover(rr_store_t *store, bool beside_writer)
{
    const unsigned lost = rr_header_lost(store);
    bool in_doubt = false;
    int error = lost != 0 ? repair_header(store, lost) : 0;
    if (error == 0 && is_pending(store))
        error = replay_log(store, beside_writer, &in_doubt);
    if (error == 0)
        error = rr_header_measure(store);
    if (error == 0 && rr_word_peek(store, RR_AT_VERSION) != rr_store_version(store))
        rr_store_set(store, RR_AT_VERSION, rr_store_version(store));
    if (error == 0)
        error = rr_store_finish_task(store);
    store->log.change_lost |= in_doubt && store->log.rebuilt;
    return error;
}

int rr_store_recover_privately(rr_store_t *store, bool beside_writer)
{
    int error = rr_file_protect(&store->file, true);
    if (error == 0)
        error = rr_store_recover(store, beside_writer);
    store->corrected = 0; /* what it met is still in the file, and will be met again */
    return error != 0 ? error : rr_file_protect(&store->file, false);
}
