/*
 * The redo log, which makes a change atomic with one sync. The caller has the turn.
 *
 * Change N writes its body to free space and its record to slot N % 2, and syncs. Only then does
 * it set the header's state to N and put its words in place, so the kernel may write any page at
 * any time. The sync of N + 1 takes those words to the disk, before N + 2 reuses the slot.
 */
#ifndef RR_STORE_LOG_H
#define RR_STORE_LOG_H

#include "store/base/view.h"

/* The largest body that shares a sync with its record. Recovery has to read such a body. */
#define RR_LOG_DIGEST_MAX (64 * RR_KIB)

/* Writes the log of a new store. */
void rr_log_format(rr_store_t *store);

/* Commits the change and puts it in place; after an error the store is as it was. */
int rr_log_commit(rr_store_t *store, const rr_change_t *change);

/* The same for a change that `record` leads to; see long.h. A second sync then retires the log. */
int rr_log_commit_long(rr_store_t *store, const rr_change_t *change, const rr_change_t *record);

/* Puts a change in place, but for the words in its own body and in that of `newest`. */
void rr_log_apply(rr_store_t *store, const rr_change_t *change, const rr_change_t *newest);

/* Numbers wrap round; the state word has one bit to spare beside them. */
RR_INLINE uint64_t rr_log_after(uint64_t number, int steps)
{
    return (number + (uint64_t)steps) % (UINT64_C(1) << (RR_STORE_PAYLOAD_BITS - 1));
}

RR_INLINE uint64_t rr_log_slot(uint64_t number)
{
    return RR_AT_LOG + number % 2 * RR_SLOT_SIZE;
}

/* The number that the slot for `number` has; RR_GUARD_LIMIT if that is damaged. */
RR_INLINE uint64_t rr_log_claim(rr_store_t *store, uint64_t number)
{
    return rr_word_peek(store, rr_log_slot(number) + RR_RECORD_NUMBER);
}

/* Whether the record is there and whole. */
bool rr_log_read(rr_store_t *store, uint64_t number, rr_change_t *change);

/* Whether the record is there and has a damaged word, which no tear makes. */
bool rr_log_is_damaged(rr_store_t *store, uint64_t number);

/* Makes the slot for the change after `last` claim a number that is past. */
void rr_log_void_next(const rr_store_t *store, uint64_t last);

/* Takes `number` and `settled` from the header; false if that word is damaged. */
bool rr_log_read_state(rr_store_t *store);
void rr_log_set_state(rr_store_t *store, uint64_t number, bool settled);

/* Waits for the disk if the store is durable, or if `forced`. */
int rr_log_barrier(rr_store_t *store, bool forced);

/* Retires the log, once a barrier has followed the last change. */
void rr_log_settle(rr_store_t *store);

/* Checks every word of the log. */
void rr_log_verify(rr_store_view_t *view);

#endif
