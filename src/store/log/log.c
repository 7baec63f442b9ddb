/* Writes and reads the records of the redo log. The fences are for live readers, which use the
 * state word as a sequence lock, and for a kill, after which only the order of the stores
 * counts. */
#include "store/log/log.h"

#include "store/base/stale.h"
#include "store/log/long.h"

static uint64_t pair_at(uint64_t slot, size_t i)
{
    return slot + RR_RECORD_PAIRS + i * RR_PAIR_SIZE;
}

void rr_log_set_state(rr_store_t *store, uint64_t number, bool checkpointed)
{
    store->log.number = number;
    store->log.checkpointed = checkpointed;
    atomic_thread_fence(memory_order_release);
    rr_store_set(store, RR_AT_STATE, number << 1 | checkpointed);
    atomic_thread_fence(memory_order_release);
}

bool rr_log_read_state(rr_store_t *store)
{
    const uint64_t state = rr_word_peek(store, RR_AT_STATE);
    if (state >= RR_GUARD_LIMIT)
        return false;
    store->log.number = state >> 1;
    store->log.checkpointed = state & 1;
    return true;
}

void rr_log_invalidate_next(const rr_store_t *store, uint64_t last)
{
    rr_store_set(store, rr_log_slot(last + 1) + RR_RECORD_NUMBER, rr_log_after(last, -1));
}

void rr_log_format(rr_store_t *store)
{
    rr_store_wipe(store, RR_AT_LOG, RR_AT_HEAP);
    rr_log_set_state(store, 0, true);
}

int rr_log_barrier(rr_store_t *store, bool forced)
{
    int error = 0;
    atomic_thread_fence(memory_order_release);
    if (store->durable || forced) {
        error = rr_file_msync(&store->file);
        if (store->handle != NULL)
            rr_copies_load(store, store->handle->fixed, RR_FIXED_SIZE);
    }
    store->log.unsynced = error != 0;
    store->log.sync_failed |= error != 0;
    return error;
}

static uint64_t sum_of(const rr_store_t *store, uint64_t number, const rr_change_t *change)
{
    const uint64_t head[] = {number, change->count, change->body, change->body_size,
                             change->digest};
    uint64_t hash = store->seed;
    for (size_t i = 0; i < RR_COUNT(head); i++)
        hash = rr_store_hash_step(hash, head[i]);
    for (size_t i = 0; i < change->count; i++)
        hash = rr_store_hash_step(rr_store_hash_step(hash, change->pairs[i].at),
                                  change->pairs[i].payload);
    return rr_store_hash_finish(hash);
}

/* The number comes last, so that a live reader that sees it sees the rest. */
static void write_record(const rr_store_t *store, uint64_t number, const rr_change_t *change)
{
    const uint64_t slot = rr_log_slot(number);
    rr_store_set(store, slot + RR_RECORD_COUNT, change->count);
    rr_store_set(store, slot + RR_RECORD_BODY, change->body);
    rr_store_set(store, slot + RR_RECORD_BODY_SIZE, change->body_size);
    rr_store_set(store, slot + RR_RECORD_DIGEST, change->digest);
    rr_store_set(store, slot + RR_RECORD_SUM, sum_of(store, number, change));
    uint8_t *const bytes = store->file.bytes;
    const uint64_t salt_step = store->salt_step;
    uint64_t at = pair_at(slot, 0);
    for (const rr_pair_t *pair = change->pairs, *end = pair + change->count; pair < end;
         pair++, at += RR_PAIR_SIZE) {
        rr_word_set(bytes, salt_step, at, pair->at);
        rr_word_set(bytes, salt_step, at + RR_STORE_WORD, pair->payload);
    }
    atomic_thread_fence(memory_order_release);
    rr_store_set(store, slot + RR_RECORD_NUMBER, number);
}

/* A torn record is a mix of old and new words, each valid, so only its checksum detects it. A
 * flipped bit is corrected before the checksum is computed. */
bool rr_log_read(rr_store_t *store, uint64_t number, rr_change_t *change)
{
    rr_store_view_t view = {.store = store};
    const uint64_t slot = rr_log_slot(number);
    rr_change_init(change);
    if (rr_log_slot_number(store, number) != number)
        return false;
    atomic_thread_fence(memory_order_acquire);
    const uint64_t count = rr_word_load(&view, slot + RR_RECORD_COUNT);
    if (count > RR_RECORD_PAIRS_MAX)
        return false;
    change->body = rr_word_load(&view, slot + RR_RECORD_BODY);
    change->body_size = rr_word_load(&view, slot + RR_RECORD_BODY_SIZE);
    change->digest = rr_word_load(&view, slot + RR_RECORD_DIGEST);
    for (size_t i = 0; i < count; i++) {
        const uint64_t at = rr_word_load(&view, pair_at(slot, i));
        rr_change_add(change,
                      (rr_pair_t){at, rr_word_load(&view, pair_at(slot, i) + RR_STORE_WORD)});
        rr_store_expect(&view, rr_store_has_word(store, at));
    }
    const uint64_t sum = rr_word_load(&view, slot + RR_RECORD_SUM);
    return rr_store_expect(&view, change->body + change->body_size <= store->file.mapped) &&
           sum == sum_of(store, number, change);
}

/* The end of the words that the record in a slot needs. */
static uint64_t end_of(rr_store_t *store, uint64_t slot)
{
    const uint64_t count = rr_word_peek(store, slot + RR_RECORD_COUNT);
    return pair_at(slot, count < RR_RECORD_PAIRS_MAX ? (size_t)count : RR_RECORD_PAIRS_MAX);
}

bool rr_log_is_damaged(rr_store_t *store, uint64_t number)
{
    rr_store_view_t view = {.store = store};
    const uint64_t slot = rr_log_slot(number);
    if (rr_log_slot_number(store, number) == number)
        for (uint64_t at = slot, end = end_of(store, slot); at < end; at += RR_STORE_WORD)
            rr_word_load(&view, at);
    return view.damaged;
}

/* A change may store words in space that it frees, where `newest` has since put its body. Those
 * must be skipped. */
void rr_log_apply(rr_store_t *store, const rr_change_t *change, const rr_change_t *newest)
{
    const rr_pair_t *end = change->pairs + change->count;
    if (RR_UNLIKELY(store->log.cow.saved != NULL))
        for (const rr_pair_t *pair = change->pairs; pair < end; pair++)
            rr_cow_save(store, pair->at, RR_STORE_WORD);
    /* Copied to locals, as the compiler must assume that each store to the file may alias them. */
    uint8_t *const bytes = store->file.bytes;
    const uint64_t salt_step = store->salt_step;
    const rr_file_extent_t own = {change->body, change->body_size},
                           new = {newest->body, newest->body_size};
    const bool skips_unchanged =
        store->durable; /* without syncs, a page is written once for many changes anyway */
    rr_store_acquire_read_lock(store);
    for (const rr_pair_t *pair = change->pairs; pair < end; pair++) {
        if (pair->at - own.at < own.size || pair->at - new.at < new.size)
            continue;
        if (skips_unchanged)
            rr_store_update(store, pair->at, pair->payload);
        else
            rr_word_set(bytes, salt_step, pair->at, pair->payload);
    }
    rr_store_release_read_lock(store);
}

static int commit_record(rr_store_t *store, const rr_change_t *record)
{
    write_record(store, rr_log_after(store->log.number, 1), record);
    int error = rr_log_barrier(store, false);
    /* The file may have been removed or replaced during the sync, which then counts as failed. */
    if (error == 0 && store->durable && store->handle != NULL &&
        rr_store_has_moved(store->handle, store)) {
        store->log.unsynced = store->log.sync_failed = true;
        error = ESTALE;
    }
    if (error != 0)
        rr_log_invalidate_next(store, store->log.number);
    else
        rr_log_set_state(store, rr_log_after(store->log.number, 1), false);
    return error;
}

/* During the sync the change was in unprotected memory, and its record in guarded words, so prefer
 * the record. */
RR_NOINLINE static void apply_as_logged(rr_store_t *store, const rr_change_t *change)
{
    rr_change_t logged;
    const rr_change_t *best = rr_log_read(store, store->log.number, &logged) ? &logged : change;
    rr_log_apply(store, best, best);
}

int rr_log_commit(rr_store_t *store, const rr_change_t *change)
{
    int error = change->body_size != 0 && change->digest == 0 ? rr_log_barrier(store, false) : 0;
    if (error == 0 && !rr_change_is_intact(change)) {
        store->uncorrectable++;
        error = EBADMSG;
    }
    if (error == 0)
        error = commit_record(store, change);
    if (error == 0 && store->durable)
        apply_as_logged(store, change);
    else if (error == 0)
        rr_log_apply(store, change, change);
    return error;
}

int rr_log_commit_long(rr_store_t *store, const rr_change_t *change, const rr_change_t *record)
{
    if (store->salt_step == 0)
        rr_store_set(store, RR_AT_VERSION, RR_STORE_VERSION_LONG);
    const int error = commit_record(store, record);
    if (error == 0) {
        if (rr_change_is_intact(change))
            rr_log_apply(store, change, change);
        else
            rr_long_apply(store, record);
        /* The change is durable already. If this sync fails, the next change repeats it first. */
        if (rr_log_barrier(store, false) != 0)
            return 0;
        rr_log_checkpoint(store);
    }
    rr_store_set(store, RR_AT_VERSION, rr_store_version(store));
    return error;
}

void rr_log_checkpoint(rr_store_t *store)
{
    if (!store->log.checkpointed)
        rr_log_set_state(store, store->log.number, true);
}

void rr_log_verify(rr_store_view_t *view)
{
    rr_store_t *store = view->store;
    const uint64_t slot = rr_log_slot(store->log.number);
    const uint64_t live_end = store->log.checkpointed ? slot : end_of(store, slot);
    for (uint64_t at = RR_AT_LOG; at < RR_AT_HEAP; at += RR_STORE_WORD) {
        rr_store_view_t word = {.store = store, .repairs = view->repairs};
        rr_word_load(&word, at);
        view->corrected += word.corrected;
        if (word.damaged && at >= slot && at < live_end) {
            view->uncorrectable++;
            view->damaged = true;
        } else if (word.damaged) {
            /* Nothing will read this word again, so it need only be valid and not look like a
             * current record number. */
            view->corrected++;
            if (view->repairs)
                rr_store_set(store, at, rr_log_after(store->log.number, -1));
        }
    }
}
