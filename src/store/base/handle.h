/*
 * An open store (the handle), and the working copy of it that one call uses.
 *
 * A handle may sit in memory for years, so it keeps three copies of its fields. A call loads them
 * by majority vote, and reloads the fixed fields after each wait for the disk.
 *
 * There are two locks. A change holds the write lock from start to end, including its sync. Until
 * it commits it writes only to the log and to free space, so readers can run meanwhile. The read
 * lock is exclusive too: a reader holds it, and so does a change while it applies its words. Take
 * the write lock first.
 */
#ifndef RR_STORE_HANDLE_H
#define RR_STORE_HANDLE_H

#include "os/file-name.h"
#include "os/lock.h"
#include "store/base/ticket-lock.h"
#include "store/format.h"

#include <rrmm/store.h>

/* The writer's copy-on-write state; see snapshot.h. */
typedef struct {
    rr_file_range_t range;   /* {0, 0} if it has locked none */
    uint8_t *saved;          /* for each page, whether the newest snapshot has saved it; or NULL */
    uint64_t entries;        /* in the tail that belong to this range */
    uint64_t length;         /* of the file's tail, in entries */
    uint32_t polled;         /* when it last looked for requests, in ms */
    uint32_t refusing_since; /* since when it has refused requests, or 0 */
} rr_cow_t;

/* The state that the write lock guards. */
typedef struct {
    uint64_t number;         /* of the last change */
    uint64_t repaired, lost; /* words, objects; these four are kept for the next report */
    bool rebuilt, change_lost;
    bool checkpointed; /* opening the file would replay nothing */
    bool unsynced;     /* earlier changes may not be on the disk yet */
    bool sync_failed;  /* the kernel may have dropped writes, or a task is unfinished */
    rr_cow_t cow;
} rr_log_state_t;

/* See readahead.h. Every access is relaxed, as a race or a flip costs only speed. */
typedef struct {
    atomic_size_t run, run_end; /* the size and end of the current sequential run */
    atomic_uint scans, has_run, has_block;
} rr_readahead_t;

typedef struct {
    /* The fixed fields, which do not change once the store is open. */
    rr_file_t file;
    uint64_t size, seed, heap_end, buckets;
    uint64_t salt_step; /* 0 before version 3 */
    bool writable;      /* stores to the mapping reach the file */
    bool durable;       /* and changes wait for the disk */
    bool live;

    rrmm_store_t *handle;         /* NULL if no other thread can reach this mapping */
    rr_readahead_t *readahead;    /* NULL unless the mapping is a handle's */
    struct rr_snapshot *snapshot; /* if set, call rr_snapshot_fetch before each load */
    uint64_t corrected, uncorrectable;
    rr_log_state_t log;
} rr_store_t;

enum {
    RR_COPIES = 3,
    RR_FIXED_SIZE = offsetof(rr_store_t, handle)
};

struct rrmm_store {
    _Alignas(uint64_t) uint8_t fixed[RR_COPIES][RR_FIXED_SIZE];
    _Alignas(uint64_t) uint8_t log_state[RR_COPIES][sizeof(rr_log_state_t)];
    rr_ticket_lock_t write_lock;
    rr_lock_t read_lock;
    _Atomic uint64_t corrected, uncorrectable;
    rr_readahead_t readahead;

    /* Pointers to the table of orphans and the cached recovery, or NULL; under the read lock. */
    _Alignas(uint64_t) uint8_t orphans[RR_COPIES][sizeof(void *)];
    _Alignas(uint64_t) uint8_t recovered[RR_COPIES][sizeof(void *)];

    /* Rate-limits a live reader's path checks (stale.c); under the read lock. A flip matters for
     * one tick at most. */
    uint32_t checked_tick, checks;

    /* A live reader's newest mapping and its older ones (live.c); under the read lock. */
    _Alignas(uint64_t) uint8_t live_fixed[RR_COPIES][RR_FIXED_SIZE];
    struct rr_old_mapping *old_mappings;

    _Alignas(uint64_t) uint8_t name[RR_COPIES][sizeof(rr_file_name_t)];
};

/* The version that the header has outside a long batch. */
RR_INLINE uint64_t rr_store_version(const rr_store_t *store)
{
    return store->salt_step != 0 ? RR_STORE_VERSION : RR_STORE_VERSION_UNSALTED;
}

RR_COLD void rr_copies_vote(void *to, void *copies, size_t size);

/* Loads `size` bytes from three copies, and repairs the copies if the first two differ. */
RR_INLINE void rr_copies_load(void *to, void *copies, size_t size)
{
    uint8_t *bytes = to;
    const uint8_t *first = copies;
    size_t differences = 0;
#pragma GCC unroll 16
    for (size_t at = 0; at < size; at += sizeof(size_t)) {
        size_t one, other;
        __builtin_memcpy(&one, first + at, sizeof one);
        __builtin_memcpy(&other, first + size + at, sizeof other);
        __builtin_memcpy(bytes + at, &one, sizeof one);
        differences |= one ^ other;
    }
    if (RR_UNLIKELY(differences != 0))
        rr_copies_vote(to, copies, size);
}

RR_INLINE void rr_copies_save(void *copies, const void *from, size_t size)
{
#pragma GCC unroll 3
    for (size_t i = 0; i < RR_COPIES; i++)
        __builtin_memcpy((uint8_t *)copies + i * size, from, size);
}

RR_INLINE void *rr_copies_pointer(void *copies)
{
    void *pointer;
    rr_copies_load(&pointer, copies, sizeof pointer);
    return pointer;
}

RR_INLINE void rr_copies_set_pointer(void *copies, void *pointer)
{
    rr_copies_save(copies, &pointer, sizeof pointer);
}

/* Initialises a handle from a store that has just been opened. */
void rr_handle_init(rrmm_store_t *handle, const rr_store_t *store, const char *path);

/* Repairs a flip in the third copy, which is not read while the others agree. */
void rr_handle_scrub(rrmm_store_t *handle);

/* Begins a call: sets every field of `store` except `log`. */
RR_INLINE void rr_store_enter(rr_store_t *store, rrmm_store_t *handle)
{
    rr_copies_load(store, handle->fixed, RR_FIXED_SIZE);
    store->handle = handle;
    store->readahead = &handle->readahead;
    store->snapshot = NULL;
    store->corrected = store->uncorrectable = 0;
}

RR_COLD void rr_handle_count_faults(rrmm_store_t *handle, const rr_store_t *store);

/* Ends a call: adds the faults that it found to the statistics, and returns `error`. */
RR_INLINE int rr_store_leave(const rr_store_t *store, int error)
{
    if (RR_UNLIKELY((store->corrected | store->uncorrectable) != 0))
        rr_handle_count_faults(store->handle, store);
    return error;
}

/* While the write lock is held, `log` is valid and may be changed. */
void rr_store_acquire_write_lock(rr_store_t *store);
void rr_store_release_write_lock(rr_store_t *store);

RR_INLINE void rr_store_acquire_read_lock(const rr_store_t *store)
{
    if (store->handle != NULL)
        rr_lock_acquire(&store->handle->read_lock);
}

RR_INLINE void rr_store_release_read_lock(const rr_store_t *store)
{
    if (store->handle != NULL)
        rr_lock_release(&store->handle->read_lock);
}

#endif
