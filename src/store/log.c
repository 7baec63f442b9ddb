/* Commits changes to the redo log, and replays them after a crash. */
#include "store/log.h"

#include "store/value.h"

#include <errno.h>

/* Numbers wrap round; the state word has one bit to spare beside them. */
static uint64_t number_after(uint64_t number, int steps)
{
    return (number + (uint64_t)steps) % (UINT64_C(1) << (RR_STORE_PAYLOAD_BITS - 1));
}

static uint64_t slot_of(uint64_t number)
{
    return RR_AT_LOG + number % 2 * RR_SLOT_SIZE;
}

static uint64_t pair_at(uint64_t slot, size_t i)
{
    return slot + RR_RECORD_PAIRS + i * RR_PAIR_SIZE;
}

static void set_state(rrmm_store_t *store, uint64_t number, bool settled)
{
    store->number = number;
    store->settled = settled;
    rr_store_set(store, RR_AT_STATE, number << 1 | settled);
}

/* Makes the slot for the next change claim a number that is past. */
static void void_next_slot(const rrmm_store_t *store, uint64_t last)
{
    rr_store_set(store, slot_of(last + 1) + RR_RECORD_NUMBER, number_after(last, -1));
}

void rr_log_format(rrmm_store_t *store)
{
    rr_store_wipe(store, RR_AT_LOG, RR_AT_HEAP);
    set_state(store, 0, true);
}

int rr_log_barrier(rrmm_store_t *store, bool forced)
{
    /* A killed process loses no store that it made, so there only the compiler's order counts. */
    atomic_signal_fence(memory_order_seq_cst);
    const int error = store->durable || forced ? rr_file_sync(&store->file) : 0;
    store->unsynced = error != 0;
    store->sync_failed |= error != 0;
    return error;
}

rr_store_view_t rr_log_begin(rrmm_store_t *store)
{
    rr_store_view_t view = rr_store_view(store);
    rr_change_t *change = view.change = &store->change;
    change->body = change->body_size = change->digest = change->filter = 0;
    change->count = 0;
    return view;
}

static uint64_t sum_of(const rrmm_store_t *store, uint64_t number, const rr_change_t *change)
{
    const uint64_t head[] = {number, change->count, change->body, change->body_size,
                             change->digest};
    uint64_t hash = store->seed;
    for (size_t i = 0; i < RR_COUNT(head); i++)
        hash = rr_store_fold(hash, head[i]);
    for (size_t i = 0; i < change->count; i++)
        hash = rr_store_fold(rr_store_fold(hash, change->pairs[i].at), change->pairs[i].payload);
    return rr_store_finish(hash);
}

static void write_record(const rrmm_store_t *store, uint64_t number, const rr_change_t *change)
{
    const uint64_t slot = slot_of(number);
    rr_store_set(store, slot + RR_RECORD_NUMBER, number);
    rr_store_set(store, slot + RR_RECORD_COUNT, change->count);
    rr_store_set(store, slot + RR_RECORD_BODY, change->body);
    rr_store_set(store, slot + RR_RECORD_BODY_SIZE, change->body_size);
    rr_store_set(store, slot + RR_RECORD_DIGEST, change->digest);
    rr_store_set(store, slot + RR_RECORD_SUM, sum_of(store, number, change));
    for (size_t i = 0; i < change->count; i++) {
        rr_store_set(store, pair_at(slot, i), change->pairs[i].at);
        rr_store_set(store, pair_at(slot, i) + RR_STORE_WORD, change->pairs[i].payload);
    }
}

static bool in_body(const rr_change_t *change, uint64_t at)
{
    return at - change->body < change->body_size;
}

/* A change may leave dead words in free space, where `newest` has since put its body. */
static void apply(rrmm_store_t *store, const rr_change_t *change, const rr_change_t *newest)
{
    rr_lock_acquire(&store->reading);
    for (const rr_pair_t *pair = change->pairs; pair < change->pairs + change->count; pair++)
        if (!in_body(change, pair->at) && !in_body(newest, pair->at))
            rr_store_set(store, pair->at, pair->payload);
    rr_lock_release(&store->reading);
}

int rr_log_commit(rrmm_store_t *store)
{
    const rr_change_t *change = &store->change;
    const uint64_t number = number_after(store->number, 1);
    atomic_signal_fence(memory_order_seq_cst); /* the body before the record */
    if (change->body_size != 0 && change->digest == 0) {
        const int error = rr_log_barrier(store, false);
        if (error != 0)
            return error;
    }
    write_record(store, number, change);
    const int error = rr_log_barrier(store, false);
    if (error != 0) {
        void_next_slot(store, store->number);
        return error;
    }
    set_state(store, number, false);
    apply(store, change, change);
    return 0;
}

void rr_log_settle(rrmm_store_t *store)
{
    if (!store->settled)
        set_state(store, store->number, true);
}

static bool slot_claims(rrmm_store_t *store, uint64_t number)
{
    rr_store_view_t view = {.store = store};
    return rr_word_load(&view, slot_of(number) + RR_RECORD_NUMBER) == number && !view.damaged;
}

/* Whether the record is there and whole. A torn one is a mix of old and new words, each valid, so
 * only its sum tells; a flipped bit has been corrected before that. */
static bool read_record(rrmm_store_t *store, uint64_t number, rr_change_t *change)
{
    rr_store_view_t view = {.store = store};
    const uint64_t slot = slot_of(number);
    const uint64_t count = rr_word_load(&view, slot + RR_RECORD_COUNT);
    if (!slot_claims(store, number) || count > RR_RECORD_PAIRS_MAX)
        return false;
    change->count = (size_t)count;
    change->body = rr_word_load(&view, slot + RR_RECORD_BODY);
    change->body_size = rr_word_load(&view, slot + RR_RECORD_BODY_SIZE);
    change->digest = rr_word_load(&view, slot + RR_RECORD_DIGEST);
    for (size_t i = 0; i < change->count; i++) {
        change->pairs[i].at = rr_word_load(&view, pair_at(slot, i));
        change->pairs[i].payload = rr_word_load(&view, pair_at(slot, i) + RR_STORE_WORD);
        rr_store_expect(&view, rr_store_has_word(store, change->pairs[i].at));
    }
    const uint64_t sum = rr_word_load(&view, slot + RR_RECORD_SUM);
    return rr_store_expect(&view, change->body + change->body_size <= store->file.mapped) &&
           sum == sum_of(store, number, change);
}

static bool body_is_whole(rrmm_store_t *store, const rr_change_t *change)
{
    rr_store_view_t view = {.store = store};
    const size_t lines = (size_t)(change->body_size / RR_VALUE_LINE_COST);
    return change->digest == 0 ||
           (rr_value_verify(&view, change->body, lines) == change->digest && !view.damaged);
}

static bool read_state(rrmm_store_t *store)
{
    rr_store_view_t view = {.store = store};
    const uint64_t state = rr_word_load(&view, RR_AT_STATE);
    if (view.damaged)
        return false;
    store->number = state >> 1;
    store->settled = state & 1;
    return true;
}

bool rr_log_is_pending(rrmm_store_t *store)
{
    return !read_state(store) || !store->settled ||
           slot_claims(store, number_after(store->number, 1)) ||
           slot_claims(store, number_after(store->number, 2));
}

/* No tear makes a word invalid, so such a record may be committed and partly in place. */
static bool may_be_lost(rrmm_store_t *store, uint64_t number)
{
    rr_store_view_t view = {.store = store};
    const uint64_t slot = slot_of(number);
    const uint64_t claim = rr_word_load(&view, slot + RR_RECORD_NUMBER);
    if (view.damaged || claim != number)
        return view.damaged && !store->settled;
    const uint64_t count = rr_word_load(&view, slot + RR_RECORD_COUNT);
    const uint64_t end =
        pair_at(slot, count < RR_RECORD_PAIRS_MAX ? (size_t)count : RR_RECORD_PAIRS_MAX);
    for (uint64_t at = slot; at < end; at += RR_STORE_WORD)
        rr_word_load(&view, at);
    return view.damaged;
}

/* A line that never reached the disk may be so like the old bytes that it passed as corrected. */
static void complete_body(rrmm_store_t *store, const rr_change_t *change)
{
    rr_store_view_t view = {.store = store, .repairs = true};
    rr_lock_acquire(&store->reading);
    if (change->digest != 0)
        rr_value_verify(&view, change->body, (size_t)(change->body_size / RR_VALUE_LINE_COST));
    rr_lock_release(&store->reading);
}

/* The records that have to be replayed, oldest first. */
typedef struct {
    uint64_t last;
    size_t count;
    rr_change_t records[2];
} replay_t;

/* The state on the disk trails the newest record by up to two changes. */
static bool plan_replay(rrmm_store_t *store, replay_t *replay)
{
    const uint64_t known = store->number, next = number_after(known, 1);
    const uint64_t beyond = number_after(known, 2);
    rr_change_t *older = &replay->records[0], *newer = &replay->records[1];

    if (may_be_lost(store, next) || may_be_lost(store, beyond))
        return false;
    if (slot_claims(store, beyond)) {
        /* It was begun, so `next` is committed and the words of `known` are on the disk. */
        replay->count = read_record(store, beyond, newer) && body_is_whole(store, newer) ? 2 : 1;
        replay->last = replay->count == 2 ? beyond : next;
        return read_record(store, next, older);
    }
    const bool has_known = !store->settled && read_record(store, known, older);
    rr_change_t *after = has_known ? newer : older;
    const bool has_next = read_record(store, next, after) && body_is_whole(store, after);
    replay->count = (size_t)has_known + (size_t)has_next;
    replay->last = has_next ? next : known;
    return store->settled || replay->count != 0;
}

int rr_log_recover(rrmm_store_t *store)
{
    replay_t replay;
    if (!rr_log_is_pending(store))
        return 0;
    if (!read_state(store) || !plan_replay(store, &replay))
        return EBADMSG;
    /* A killed writer may have left its record in the page cache only. */
    int error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    for (size_t i = 0; i < replay.count; i++)
        apply(store, &replay.records[i], &replay.records[replay.count - 1]);
    if (replay.count != 0 && replay.last != store->number)
        complete_body(store, &replay.records[replay.count - 1]);
    error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    /* A record that was cut short must never be completed by the remains of a later one. */
    if (slot_claims(store, number_after(replay.last, 1)))
        void_next_slot(store, replay.last);
    set_state(store, replay.last, true);
    return 0;
}

void rr_log_verify(rr_store_view_t *view)
{
    const rrmm_store_t *store = view->store;
    const uint64_t slot = slot_of(store->number);
    const uint64_t count =
        rr_word_load(&(rr_store_view_t){.store = view->store}, slot + RR_RECORD_COUNT);
    const uint64_t live_end = store->settled ? slot : pair_at(slot, (size_t)count);
    for (uint64_t at = RR_AT_LOG; at < RR_AT_HEAP; at += RR_STORE_WORD) {
        rr_store_view_t word = {.store = view->store, .repairs = view->repairs};
        rr_word_load(&word, at);
        view->corrected += word.corrected;
        if (word.damaged && at >= slot && at < live_end) {
            view->uncorrectable++;
        } else if (word.damaged) {
            /* Nothing will read this word again, so any valid one repairs it. */
            view->corrected++;
            if (view->repairs)
                rr_store_set(store, at, 0);
        }
    }
}
