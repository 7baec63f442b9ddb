/*
 * Snapshots, for a live reader that cannot finish between two changes. They are copy-on-write, and
 * the writer never waits: once it has granted one, it appends each page to the file's tail before
 * it first modifies that page. The reader copies those old pages into a private mapping.
 *
 *     | the store | entry 0 | entry 1 | ...          entry: | header | the page as it was |
 *
 * A reader may lack write permission, so both sides signal by locking byte ranges (os/file.h).
 *
 *     the writer   locks [start, end). A new `start` invalidates all entries. The newest snapshot
 *                  begins at entry end - start - 2; there is none if that is negative.
 *     a reader     requests a snapshot by locking RR_SIGNAL_REQUEST + the `end` that it saw, until
 *                  it is done. A larger `end` means that the request is granted. For each page, it
 *                  uses the first entry from the snapshot's beginning on.
 */
#ifndef RR_STORE_SNAPSHOT_H
#define RR_STORE_SNAPSHOT_H

#include "store/base/handle.h"

#define RR_SIGNAL_WRITER  (UINT64_C(1) << 61) /* up to 2^62: a writer's id, then its counter */
#define RR_SIGNAL_REQUEST (UINT64_C(1) << 62)

enum {
    RR_SIGNAL_COUNT_BITS = 40,
    RR_TAIL_PAGE = 4096
};

#define RR_TAIL_MAGIC UINT64_C(0x6C6961746D6D7272) /* "rrmmtail" */

/* The members are little-endian. The checksum detects an entry that is still being written. */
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

/* For the writer, which holds the write lock. */

/* Drops the tail that a killed writer left. */
void rr_cow_drop_stale_tail(rr_store_t *store);

/* Locks its first range, which tells readers that recovery is over. */
void rr_cow_start(rr_store_t *store);

/* Between two changes, serves the readers' requests. It checks once per clock tick, and every 1,024
 * changes. */
void rr_cow_poll(rr_store_t *store);

/* Invalidates all snapshots, and truncates the tail. */
void rr_cow_reset(rr_store_t *store);

RR_COLD void rr_cow_save_pages(rr_store_t *store, uint64_t at, uint64_t size);

/* Call this before modifying anything past the log. */
RR_INLINE void rr_cow_save(rr_store_t *store, uint64_t at, uint64_t size)
{
    if (RR_UNLIKELY(store->log.cow.saved != NULL))
        rr_cow_save_pages(store, at, size);
}

/* For a reader. */

typedef struct rr_snapshot {
    uint64_t start;    /* of the writer's range */
    uint64_t next;     /* the first entry that has not been read */
    uint8_t *is_final; /* for each page, whether the mapping has the snapshot's contents */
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

/* Makes a private, writable mapping show the newest snapshot that the writer's range announces. */
int rr_snapshot_begin(rr_store_t *store, rr_snapshot_t *snapshot, rr_file_range_t writer);

/* 0 if everything read was consistent, EAGAIN if the snapshot was invalidated, or the error of a
 * read. */
int rr_snapshot_end(rr_store_t *store);

RR_COLD void rr_snapshot_fetch_pages(rr_store_t *store, uint64_t at, uint64_t size);

/* Call this before a load, to bring the snapshot's version of those pages into the mapping. */
RR_INLINE void rr_snapshot_fetch(rr_store_t *store, uint64_t at, uint64_t size)
{
    if (RR_UNLIKELY(store->snapshot != NULL))
        rr_snapshot_fetch_pages(store, at, size);
}

/* Copies a whole store, through its snapshot if it has one, without making a private copy of each
 * page in the mapping. */
void rr_snapshot_copy(rr_store_t *store, uint8_t *to);

#endif
