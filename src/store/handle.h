/*
 * An open store.
 *
 * `changing` is held for the whole of a change, sync included. A change reads the file and writes
 * only to the log and to free space until it is committed, so readers go on beside it. `reading`
 * is held by a reader, and by a change while it puts its words in place. Take them in that order.
 */
#ifndef RR_STORE_HANDLE_H
#define RR_STORE_HANDLE_H

#include "os/file.h"
#include "os/lock.h"
#include "store/format.h"

#include <rrmm/store.h>

typedef struct {
    uint64_t at, payload;
} rr_pair_t;

/* A change, as it is collected in memory and as a log record holds it. */
typedef struct {
    uint64_t body, body_size; /* the bytes that it writes outside the log, to free space */
    uint64_t digest;          /* of that body; 0 if the body is on the disk before the record */
    uint64_t filter;          /* a bit for each pair, which spares most loads the search */
    size_t count;
    rr_pair_t pairs[RR_RECORD_PAIRS_MAX];
} rr_change_t;

struct rrmm_store {
    rr_file_t file;
    uint64_t size, seed, heap_end, buckets;
    bool writable; /* the mapping is shared */
    bool durable;  /* and changes wait for the disk */

    rr_lock_t changing;
    uint64_t number;  /* of the last change */
    bool settled;     /* opening the file would replay nothing */
    bool unsynced;    /* what the next change builds on may not be on the disk */
    bool sync_failed; /* the kernel may have dropped writes */
    rr_change_t change;

    rr_lock_t reading;
    _Atomic uint64_t corrected, uncorrectable;
};

#endif
