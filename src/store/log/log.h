/*
 * The redo log, which makes a change atomic with one sync. The caller holds the write lock.
 *
 * Change N writes its body to free space and its record to slot N % 2, and syncs. Only then does
 * it set the header's state to N and apply its words, so the kernel may write back any page at any
 * time. The sync of N + 1 takes those words to the disk, before N + 2 reuses the slot.
 */
#ifndef RR_STORE_LOG_H
#define RR_STORE_LOG_H

#include "store/base/view.h"

/* The largest body that shares a sync with its record. Recovery has to read such a body. */
#define RR_LOG_DIGEST_MAX (64 * RR_KIB)

/* Writes the log of a new store. */
void rr_log_format(rr_store_t *store);

/* Commits the change and applies it; after an error the store is unchanged. */
int rr_log_commit(rr_store_t *store, const rr_change_t *change);

/* The same for a change whose long `record` points to its stream; see long.h. A second sync then
 * checkpoints the log. */
int rr_log_commit_long(rr_store_t *store, const rr_change_t *change, const rr_change_t *record);

/* Applies a change, except for the words in its own body and in that of `newest`. */
void rr_log_apply(rr_store_t *store, const rr_change_t *change, const rr_change_t *newest);

/* Change numbers wrap around, and leave one bit of the state word for the checkpoint flag. */
RR_INLINE uint64_t rr_log_after(uint64_t number, int steps)
{
    return (number + (uint64_t)steps) % (UINT64_C(1) << (RR_STORE_PAYLOAD_BITS - 1));
}

RR_INLINE uint64_t rr_log_slot(uint64_t number)
{
    return RR_AT_LOG + number % 2 * RR_SLOT_SIZE;
}

/* The record number now in the slot for change `number`; RR_GUARD_LIMIT if that word is damaged. */
RR_INLINE uint64_t rr_log_slot_number(rr_store_t *store, uint64_t number)
{
    return rr_word_peek(store, rr_log_slot(number) + RR_RECORD_NUMBER);
}

/* Reads a record. False unless it is in its slot and its checksum matches. */
bool rr_log_read(rr_store_t *store, uint64_t number, rr_change_t *change);

/* Whether the record is in its slot and has a damaged word, which a torn write cannot cause. */
bool rr_log_is_damaged(rr_store_t *store, uint64_t number);

/* Invalidates the record after `last`, by giving its slot an old number. */
void rr_log_invalidate_next(const rr_store_t *store, uint64_t last);

/* Reads `number` and `checkpointed` from the header; false if that word is damaged. */
bool rr_log_read_state(rr_store_t *store);
void rr_log_set_state(rr_store_t *store, uint64_t number, bool checkpointed);

/* Waits for the disk if the store is durable, or if `forced`. */
int rr_log_barrier(rr_store_t *store, bool forced);

/* Marks the log as having nothing to replay. A barrier must have followed the last change. */
void rr_log_checkpoint(rr_store_t *store);

/* Checks every word of the log. */
void rr_log_verify(rr_store_view_t *view);

#endif
