/*
 * An open store, and the copy of it that one call works on.
 *
 * A handle may sit in memory for years, so it keeps everything three times. A call takes a copy by
 * majority, and takes the facts again after each wait for the disk.
 *
 * A change has the turn from start to end, sync included. It reads the file and writes only to the
 * log and to free space until it is committed, so readers go on beside it. `reading` is held by a
 * reader, and by a change while it puts its words in place. Take the turn first.
 */
#ifndef RR_STORE_HANDLE_H
#define RR_STORE_HANDLE_H

#include "os/file-name.h"
#include "os/lock.h"
#include "store/base/turn.h"
#include "store/format.h"

#include <rrmm/store.h>

/* The writer's side of snapshot.h. */
typedef struct {
    rr_file_range_t range; /* {0, 0} if it has locked none */
    uint8_t *saved;        /* for each page, whether the newest snapshot has it; or NULL */
    uint64_t entries;      /* that belong to this range */
    uint64_t length;       /* of the file's tail, in entries */
    uint32_t polled;       /* by rr_os_coarse_clock_ms */
    uint32_t refusing;     /* since when, or 0 */
} rr_shadow_t;

/* What belongs to the holder of the turn. */
typedef struct {
    uint64_t number;         /* of the last change */
    uint64_t repaired, lost; /* words and objects: these four wait for the next report */
    bool rebuilt, change_lost;
    bool settled;     /* opening the file would replay nothing */
    bool unsynced;    /* what the next change builds on may not be on the disk */
    bool sync_failed; /* the kernel may have dropped writes, or a task is unfinished */
    rr_shadow_t shadow;
} rr_progress_t;

/* See readahead.h. Every access is relaxed, as a race or a flip costs only speed. */
typedef struct {
    atomic_size_t run, run_end; /* the bytes of the present run of values, and where it ends */
    atomic_uint scans, has_run, has_block;
} rr_readahead_t;

typedef struct {
    /* The facts, which are fixed once the store is open. */
    rr_file_t file;
    uint64_t size, seed, heap_end, buckets;
    uint64_t salt_step; /* 0 before version 3 */
    bool writable;      /* stores to the mapping reach the file */
    bool durable;       /* and changes wait for the disk */
    bool live;

    rrmm_store_t *handle;         /* NULL if no other thread can reach this mapping */
    rr_readahead_t *readahead;    /* NULL unless the mapping is a handle's */
    struct rr_snapshot *snapshot; /* if set, the mapping is read through rr_snapshot_pin */
    uint64_t corrected, uncorrectable;
    rr_progress_t log;
} rr_store_t;

enum {
    RR_COPIES = 3,
    RR_FACTS_SIZE = offsetof(rr_store_t, handle)
};

struct rrmm_store {
    _Alignas(uint64_t) uint8_t facts[RR_COPIES][RR_FACTS_SIZE];
    _Alignas(uint64_t) uint8_t progress[RR_COPIES][sizeof(rr_progress_t)];
    rr_turn_t turn;
    rr_lock_t reading;
    _Atomic uint64_t corrected, uncorrectable;
    rr_readahead_t readahead;

    /* Pointers to what reads have worked out about damage, or NULL; under `reading`. */
    _Alignas(uint64_t) uint8_t cut_off[RR_COPIES][sizeof(void *)];
    _Alignas(uint64_t) uint8_t recovered[RR_COPIES][sizeof(void *)];

    /* A live reader's checks of the name, under `reading`; see stale.c. A flip costs one tick. */
    uint32_t checked_tick, checks;

    /* A live reader's newest mapping and those before, under `reading`; see live.c. */
    _Alignas(uint64_t) uint8_t watched[RR_COPIES][RR_FACTS_SIZE];
    struct rr_old_mapping *old_mappings;

    _Alignas(uint64_t) uint8_t name[RR_COPIES][sizeof(rr_file_name_t)];
};

/* The version that the header has outside a long batch. */
RR_INLINE uint64_t rr_store_version(const rr_store_t *store)
{
    return store->salt_step != 0 ? RR_STORE_VERSION : RR_STORE_VERSION_UNSALTED;
}

RR_COLD void rr_copies_vote(void *to, void *copies, size_t size);

/* Takes `size` bytes from three copies, and repairs those. */
RR_INLINE void rr_copies_load(void *to, void *copies, size_t size)
{
    uint8_t *mine = to;
    const uint8_t *first = copies;
    size_t differences = 0;
#pragma GCC unroll 16
    for (size_t at = 0; at < size; at += sizeof(size_t)) {
        size_t one, other;
        __builtin_memcpy(&one, first + at, sizeof one);
        __builtin_memcpy(&other, first + size + at, sizeof other);
        __builtin_memcpy(mine + at, &one, sizeof one);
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

/* Makes a handle of a store that has just been opened. */
void rr_handle_init(rrmm_store_t *handle, const rr_store_t *store, const char *path);

/* Repairs a flip in the third copy, which is not read while the others agree. */
void rr_handle_scrub(rrmm_store_t *handle);

/* Begins a call. All of `store` but `log` is then set. */
RR_INLINE void rr_store_enter(rr_store_t *store, rrmm_store_t *handle)
{
    rr_copies_load(store, handle->facts, RR_FACTS_SIZE);
    store->handle = handle;
    store->readahead = &handle->readahead;
    store->snapshot = NULL;
    store->corrected = store->uncorrectable = 0;
}

RR_COLD void rr_handle_count(rrmm_store_t *handle, const rr_store_t *store);

/* Ends a call: adds the faults that it met to the statistics, and gives `error`. */
RR_INLINE int rr_store_leave(const rr_store_t *store, int error)
{
    if (RR_UNLIKELY((store->corrected | store->uncorrectable) != 0))
        rr_handle_count(store->handle, store);
    return error;
}

/* Between these two, `log` is set and may be changed. */
void rr_store_take_turn(rr_store_t *store);
void rr_store_end_turn(rr_store_t *store);

RR_INLINE void rr_store_lock(const rr_store_t *store)
{
    if (store->handle != NULL)
        rr_lock_acquire(&store->handle->reading);
}

RR_INLINE void rr_store_unlock(const rr_store_t *store)
{
    if (store->handle != NULL)
        rr_lock_release(&store->handle->reading);
}

#endif
