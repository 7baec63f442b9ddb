/* The writer's side of snapshots. Whatever fails here costs the readers a new try, and the writer
 * nothing. */
#include "ecc/bytes.h"
#include "os/wait.h"
#include "store/base/snapshot.h"

#include <stdlib.h>
#include <string.h>

enum {
    CHANGES_A_POLL = 1024,
    CUT_A_POLL = 256,  /* entries; all of a long tail at once would be a long pause */
    SAVED = UINT8_MAX, /* which no one flip makes of a 0 */
    /* Past twice the store's pages and these, no more snapshots are granted until the readers are
     * done, or have had the time below. */
    SPARE_ENTRIES = 256,
    PATIENCE_MS = 1000,
    PAGES_A_MS = 4
};

static void set_range(rr_store_t *store, rr_file_range_t range)
{
    rr_shadow_t *shadow = &store->log.shadow;
    const rr_file_range_t old = shadow->range;
    shadow->range = rr_file_lock_range(&store->file, range) == 0 ? range : (rr_file_range_t){0, 0};
    if (old.start != 0 && old.start != shadow->range.start)
        rr_file_unlock_range(&store->file, old);
}

void rr_shadow_start(rr_store_t *store)
{
    const uint64_t mark = rr_store_fold(store->log.number, rr_file_unique()) % RR_SIGNAL_WRITING;
    const uint64_t start =
        RR_SIGNAL_WRITING + (mark >> RR_SIGNAL_COUNT_BITS << RR_SIGNAL_COUNT_BITS);
    set_range(store, (rr_file_range_t){start, start + 1});
}

static void void_snapshots(rr_store_t *store)
{
    rr_shadow_t *shadow = &store->log.shadow;
    if (shadow->saved == NULL)
        return;
    free(shadow->saved);
    shadow->saved = NULL;
    shadow->entries = shadow->refusing = 0;
    if (shadow->range.end >> (RR_SIGNAL_COUNT_BITS - 1) & 1) /* the count is running out */
        rr_shadow_start(store);
    else if (shadow->range.start != 0)
        set_range(store, (rr_file_range_t){shadow->range.end + 1, shadow->range.end + 2});
}

static void shorten_tail(rr_store_t *store, uint64_t most)
{
    rr_shadow_t *shadow = &store->log.shadow;
    const uint64_t left = shadow->length > most ? shadow->length - most : 0;
    const uint64_t end = rr_tail_at(store, left);
    if (shadow->length != 0 &&
        rr_file_truncate(&store->file,
                         left != 0 && end > store->file.size ? end : store->file.size) == 0)
        shadow->length = left;
}

void rr_shadow_reset(rr_store_t *store)
{
    void_snapshots(store);
    shorten_tail(store, UINT64_MAX);
}

void rr_shadow_drop_stale(rr_store_t *store)
{
    uint64_t magic = 0;
    if (store->file.size > rr_tail_at(store, 0) &&
        rr_file_read(&store->file, &magic, sizeof magic, rr_tail_at(store, 0)) == 0 &&
        rr_le64(magic) == RR_TAIL_MAGIC && rr_file_truncate(&store->file, store->size) == 0)
        store->file.size = store->size;
}

static bool append(rr_store_t *store, uint64_t page)
{
    rr_shadow_t *shadow = &store->log.shadow;
    const size_t at = (size_t)page * RR_TAIL_PAGE;
    rr_tail_entry_t entry = {
        rr_le64(RR_TAIL_MAGIC), rr_le64(shadow->range.start), rr_le64(page), 0, {0}};
    memcpy(entry.bytes, store->file.bytes + at, rr_min(RR_TAIL_PAGE, (size_t)store->size - at));
    entry.sum = rr_le64(rr_tail_sum(&entry));
    shadow->saved[page] = SAVED;
    const uint64_t place = rr_tail_at(store, shadow->entries++);
    if (shadow->entries > shadow->length)
        shadow->length = shadow->entries;
    return rr_file_write(&store->file, &entry, sizeof entry, place) == 0;
}

void rr_shadow_save_pages(rr_store_t *store, uint64_t at, uint64_t size)
{
    for (uint64_t page = at / RR_TAIL_PAGE;
         page * RR_TAIL_PAGE < at + size && page < rr_tail_pages(store); page++) {
        if (store->log.shadow.saved[page] != SAVED && !append(store, page)) {
            rr_shadow_reset(store);
            return;
        }
    }
}

static void grant(rr_store_t *store)
{
    rr_shadow_t *shadow = &store->log.shadow;
    const uint64_t first = shadow->entries;
    uint8_t *saved = shadow->range.start != 0 ? calloc((size_t)rr_tail_pages(store), 1) : NULL;
    if (saved == NULL)
        return;
    free(shadow->saved);
    shadow->saved = saved;
    rr_shadow_save_pages(store, 0, RR_AT_HEAP);
    if (shadow->saved != NULL)
        set_range(store, (rr_file_range_t){shadow->range.start, shadow->range.start + 2 + first});
}

static bool is_asked(const rr_store_t *store, uint64_t from, uint64_t to)
{
    return rr_file_find_range(&store->file,
                              (rr_file_range_t){RR_SIGNAL_ASKING + from, RR_SIGNAL_ASKING + to})
               .start != 0;
}

/* A reader that has been stopped must not keep the others waiting for ever. */
static bool must_refuse(rr_store_t *store)
{
    rr_shadow_t *shadow = &store->log.shadow;
    if (shadow->entries < 2 * rr_tail_pages(store) + SPARE_ENTRIES)
        return false;
    if (shadow->refusing == 0)
        shadow->refusing = shadow->polled;
    if (shadow->polled - shadow->refusing < PATIENCE_MS + rr_tail_pages(store) / PAGES_A_MS)
        return true;
    void_snapshots(store);
    return false;
}

void rr_shadow_poll(rr_store_t *store)
{
    rr_shadow_t *shadow = &store->log.shadow;
    const uint32_t now = (uint32_t)rr_os_coarse_clock_ms();
    if (RR_LIKELY(now == shadow->polled && store->log.number % CHANGES_A_POLL != 0) ||
        shadow->range.start == 0)
        return;
    shadow->polled = now;
    const rr_file_range_t range = shadow->range;
    const bool is_wanted = is_asked(store, range.end, range.end + 1);
    /* The first reader may have seen the end of the range before this one. */
    if (shadow->saved != NULL && !is_asked(store, range.start - 1, range.end))
        void_snapshots(store);
    if (is_wanted && !must_refuse(store))
        grant(store);
    if (shadow->saved == NULL)
        shorten_tail(store, CUT_A_POLL);
}
