/*
 * Snapshots, for a live reader that cannot finish between two changes. The writer never waits: from
 * the moment that it grants one, it appends each page to the file's tail before it first stores to
 * it. The reader lays those pages over a private mapping.
 *
 *     | the store | entry 0 | entry 1 | ...          entry: | head | the page as it was |
 *
 * They signal by locking ranges (os/file.h), since a reader may not write.
 *
 *     the writer   locks [start, end). A new `start` voids all entries. The newest snapshot begins
 *                  at entry end - start - 2, and there is none if that is negative.
 *     a reader     locks RR_SIGNAL_ASKING + the `end` that it saw, until it is done. A later `end`
 *                  is its answer. It takes the first entry for each page from there on.
 */
#ifndef RR_STORE_SNAPSHOT_H
#define RR_STORE_SNAPSHOT_H

#include "store/base/handle.h"

#define RR_SIGNAL_WRITING (UINT64_C(1) << 61) /* to twice that: a writer's id, above its count */
#define RR_SIGNAL_ASKING  (UINT64_C(1) << 62)

enum {
    RR_SIGNAL_COUNT_BITS = 40,
    RR_TAIL_PAGE = 4096
};

#define RR_TAIL_MAGIC UINT64_C(0x6C6961746D6D7272) /* "rrmmtail" */

/* The members are little-endian. The sum tells an entry that is still being written. */
typedef struct {
    uint64_t magic, start, page, sum;
    uint8_t bytes[RR_TAIL_PAGE];
} rr_tail_entry_t;

RR_INLINE uint64_t rr_tail_pages(const rr_store_t *store)
{
    return (store->size + RR_TAIL_PAGE - 1) / RR_TAIL_PAGE;
}

RR_INLINE uint64_t rr_tail_at(const rr_store_t *store, uint64_t entry)
{
    return rr_tail_pages(store) * RR_TAIL_PAGE + entry * sizeof(rr_tail_entry_t);
}

uint64_t rr_tail_sum(const rr_tail_entry_t *entry);

/* The writer, with the turn. */

/* Drops the tail that a killed writer left. */
void rr_shadow_drop_stale(rr_store_t *store);

/* Locks its first range, which tells readers that recovery is over. */
void rr_shadow_start(rr_store_t *store);

/* Between two changes, answers readers; it looks once a tick, and every so many changes. */
void rr_shadow_poll(rr_store_t *store);

/* Voids all snapshots, and drops the tail. */
void rr_shadow_reset(rr_store_t *store);

RR_COLD void rr_shadow_save_pages(rr_store_t *store, uint64_t at, uint64_t size);

/* To be called before a store to anything past the log. */
RR_INLINE void rr_shadow_save(rr_store_t *store, uint64_t at, uint64_t size)
{
    if (RR_UNLIKELY(store->log.shadow.saved != NULL))
        rr_shadow_save_pages(store, at, size);
}

/* A reader. */

typedef struct rr_snapshot {
    uint64_t start;    /* of the writer's range */
    uint64_t next;     /* the first entry that has not been taken */
    uint8_t *is_final; /* for each page */
    int error;
} rr_snapshot_t;

/* The range of a writer that has finished its recovery, or {0, 0}. */
rr_file_range_t rr_snapshot_writer(const rr_store_t *store);

/* Whether two ranges are those of one writer. */
RR_INLINE bool rr_is_same_writer(rr_file_range_t one, rr_file_range_t other)
{
    return one.start != 0 &&
           one.start >> RR_SIGNAL_COUNT_BITS == other.start >> RR_SIGNAL_COUNT_BITS;
}

/* Makes a private, writable mapping show the newest snapshot that the range tells of. */
int rr_snapshot_begin(rr_store_t *store, rr_snapshot_t *snapshot, rr_file_range_t writer);

/* 0 if all that was read was right, EAGAIN if the snapshot was voided, or the error of a read. */
int rr_snapshot_end(rr_store_t *store);

RR_COLD void rr_snapshot_pin_pages(rr_store_t *store, uint64_t at, uint64_t size);

/* To be called before a load. */
RR_INLINE void rr_snapshot_pin(rr_store_t *store, uint64_t at, uint64_t size)
{
    if (RR_UNLIKELY(store->snapshot != NULL))
        rr_snapshot_pin_pages(store, at, size);
}

/* Copies a whole store, through its snapshot if it has one, with no private page for each page. */
void rr_snapshot_copy(rr_store_t *store, uint8_t *to);

#endif
