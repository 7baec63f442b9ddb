/* The writer's side of snapshots. A failure here makes the readers retry, and does not affect the
 * writer. */
#include "ecc/bytes.h"
#include "os/wait.h"
#include "store/base/snapshot.h"

#include <stdlib.h>
#include <string.h>

enum {
    CHANGES_PER_POLL = 1024,
    TRUNCATE_PER_POLL = 256, /* entries; truncating a long tail at once would stall the writer */
    SAVED = UINT8_MAX,       /* no single flip turns a 0 into this */
    /* Once the tail has twice the store's pages plus SPARE_ENTRIES, requests are refused until the
     * readers finish, or until TIMEOUT_MS plus 1 ms for each PAGES_PER_MS pages has passed. */
    SPARE_ENTRIES = 256,
    TIMEOUT_MS = 1000,
    PAGES_PER_MS = 4
};

static void set_range(rr_store_t *store, rr_file_range_t range)
{
    rr_cow_t *cow = &store->log.cow;
    const rr_file_range_t old = cow->range;
    cow->range = rr_file_lock_range(&store->file, range) == 0 ? range : (rr_file_range_t){0, 0};
    if (old.start != 0 && old.start != cow->range.start)
        rr_file_unlock_range(&store->file, old);
}

void rr_cow_start(rr_store_t *store)
{
    const uint64_t id = rr_store_hash_step(store->log.number, rr_file_unique()) % RR_SIGNAL_WRITER;
    const uint64_t start = RR_SIGNAL_WRITER + (id >> RR_SIGNAL_COUNT_BITS << RR_SIGNAL_COUNT_BITS);
    set_range(store, (rr_file_range_t){start, start + 1});
}

static void invalidate_snapshots(rr_store_t *store)
{
    rr_cow_t *cow = &store->log.cow;
    if (cow->saved == NULL)
        return;
    free(cow->saved);
    cow->saved = NULL;
    cow->entries = cow->refusing_since = 0;
    if (cow->range.end >> (RR_SIGNAL_COUNT_BITS - 1) & 1) /* the counter is about to overflow */
        rr_cow_start(store);
    else if (cow->range.start != 0)
        set_range(store, (rr_file_range_t){cow->range.end + 1, cow->range.end + 2});
}

static void shorten_tail(rr_store_t *store, uint64_t max)
{
    rr_cow_t *cow = &store->log.cow;
    const uint64_t left = cow->length > max ? cow->length - max : 0;
    const uint64_t end = rr_tail_at(store, left);
    if (cow->length != 0 &&
        rr_file_truncate(&store->file,
                         left != 0 && end > store->file.size ? end : store->file.size) == 0)
        cow->length = left;
}

void rr_cow_reset(rr_store_t *store)
{
    invalidate_snapshots(store);
    shorten_tail(store, UINT64_MAX);
}

void rr_cow_drop_stale_tail(rr_store_t *store)
{
    uint64_t magic = 0;
    if (store->file.size > rr_tail_at(store, 0) &&
        rr_file_read(&store->file, &magic, sizeof magic, rr_tail_at(store, 0)) == 0 &&
        rr_le64(magic) == RR_TAIL_MAGIC && rr_file_truncate(&store->file, store->size) == 0)
        store->file.size = store->size;
}

static bool append(rr_store_t *store, uint64_t page)
{
    rr_cow_t *cow = &store->log.cow;
    const size_t at = (size_t)page * RR_TAIL_PAGE;
    rr_tail_entry_t entry = {
        rr_le64(RR_TAIL_MAGIC), rr_le64(cow->range.start), rr_le64(page), 0, {0}};
    memcpy(entry.bytes, store->file.bytes + at, rr_min(RR_TAIL_PAGE, (size_t)store->size - at));
    entry.sum = rr_le64(rr_tail_sum(&entry));
    cow->saved[page] = SAVED;
    const uint64_t place = rr_tail_at(store, cow->entries++);
    if (cow->entries > cow->length)
        cow->length = cow->entries;
    return rr_file_write(&store->file, &entry, sizeof entry, place) == 0;
}

void rr_cow_save_pages(rr_store_t *store, uint64_t at, uint64_t size)
{
    for (uint64_t page = at / RR_TAIL_PAGE;
         page * RR_TAIL_PAGE < at + size && page < rr_tail_pages(store); page++) {
        if (store->log.cow.saved[page] != SAVED && !append(store, page)) {
            rr_cow_reset(store);
            return;
        }
    }
}

static void grant(rr_store_t *store)
{
    rr_cow_t *cow = &store->log.cow;
    const uint64_t first = cow->entries;
    uint8_t *saved = cow->range.start != 0 ? calloc((size_t)rr_tail_pages(store), 1) : NULL;
    if (saved == NULL)
        return;
    free(cow->saved);
    cow->saved = saved;
    rr_cow_save_pages(store, 0, RR_AT_HEAP);
    if (cow->saved != NULL)
        set_range(store, (rr_file_range_t){cow->range.start, cow->range.start + 2 + first});
}

static bool has_request(const rr_store_t *store, uint64_t from, uint64_t to)
{
    return rr_file_find_range(&store->file,
                              (rr_file_range_t){RR_SIGNAL_REQUEST + from, RR_SIGNAL_REQUEST + to})
               .start != 0;
}

/* A reader that has been stopped must not keep the others waiting for ever. */
static bool must_refuse(rr_store_t *store)
{
    rr_cow_t *cow = &store->log.cow;
    if (cow->entries < 2 * rr_tail_pages(store) + SPARE_ENTRIES)
        return false;
    if (cow->refusing_since == 0)
        cow->refusing_since = cow->polled;
    if (cow->polled - cow->refusing_since < TIMEOUT_MS + rr_tail_pages(store) / PAGES_PER_MS)
        return true;
    invalidate_snapshots(store);
    return false;
}

void rr_cow_poll(rr_store_t *store)
{
    rr_cow_t *cow = &store->log.cow;
    const uint32_t now = (uint32_t)rr_os_coarse_clock_ms();
    if (RR_LIKELY(now == cow->polled && store->log.number % CHANGES_PER_POLL != 0) ||
        cow->range.start == 0)
        return;
    cow->polled = now;
    const rr_file_range_t range = cow->range;
    const bool is_wanted = has_request(store, range.end, range.end + 1);
    /* The first reader's request may carry the end of the previous range, which is start - 1. */
    if (cow->saved != NULL && !has_request(store, range.start - 1, range.end))
        invalidate_snapshots(store);
    if (is_wanted && !must_refuse(store))
        grant(store);
    if (cow->saved == NULL)
        shorten_tail(store, TRUNCATE_PER_POLL);
}
