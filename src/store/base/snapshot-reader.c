/* A live reader's side of snapshots. */
#include "store/base/snapshot.h"

#include "ecc/bytes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

uint64_t rr_tail_sum(const rr_tail_entry_t *entry)
{
    uint64_t sum = rr_store_hash_step(rr_le64(entry->start), rr_le64(entry->page));
    for (size_t at = 0; at < sizeof entry->bytes; at += RR_STORE_WORD)
        sum = rr_store_hash_step(sum, rr_load_le64(entry->bytes + at));
    return sum;
}

rr_file_range_t rr_snapshot_writer(const rr_store_t *store)
{
    const rr_file_range_t range =
        rr_file_find_range(&store->file, (rr_file_range_t){RR_SIGNAL_WRITER, 2 * RR_SIGNAL_WRITER});
    return range.start >= RR_SIGNAL_WRITER ? range : (rr_file_range_t){0, 0};
}

/* Copies the tail's new entries into `image`. A page with no entry has not been modified, so any
 * copy of it made before this call is correct. */
static void read_new_entries(const rr_store_t *store, rr_snapshot_t *snapshot, uint8_t *image)
{
    atomic_thread_fence(
        memory_order_acquire); /* orders that copy before the search for its entry */
    for (rr_tail_entry_t entry;; snapshot->next++) {
        const int error =
            rr_file_read(&store->file, &entry, sizeof entry, rr_tail_at(store, snapshot->next));
        if (error != 0 && error != ENODATA)
            snapshot->error = error;
        if (error != 0 || rr_le64(entry.start) != snapshot->start ||
            rr_le64(entry.page) >= rr_tail_pages(store) ||
            rr_le64(entry.sum) != rr_tail_sum(&entry))
            return;
        const size_t page = (size_t)rr_le64(entry.page), at = page * RR_TAIL_PAGE;
        if (!snapshot->is_final[page])
            memcpy(image + at, entry.bytes, rr_min(RR_TAIL_PAGE, (size_t)store->size - at));
        snapshot->is_final[page] = true;
    }
}

void rr_snapshot_fetch_pages(rr_store_t *store, uint64_t at, uint64_t size)
{
    rr_snapshot_t *snapshot = store->snapshot;
    const size_t end = (size_t)(at + size < store->size ? at + size : store->size);
    const size_t stop = (end + RR_TAIL_PAGE - 1) / RR_TAIL_PAGE;
    size_t page = (size_t)(at / RR_TAIL_PAGE);
    while (page < stop && snapshot->is_final[page])
        page++;
    if (page >= stop)
        return;
    rr_file_dirty_pages(&store->file, page * RR_TAIL_PAGE, end - page * RR_TAIL_PAGE);
    read_new_entries(store, snapshot, store->file.bytes);
    memset(snapshot->is_final + page, true, stop - page);
}

int rr_snapshot_begin(rr_store_t *store, rr_snapshot_t *snapshot, rr_file_range_t writer)
{
    *snapshot = (rr_snapshot_t){.start = writer.start, .next = writer.end - writer.start - 2};
    snapshot->is_final = calloc((size_t)rr_tail_pages(store), 1);
    if (snapshot->is_final == NULL)
        return ENOMEM;
    store->snapshot = snapshot;
    rr_snapshot_fetch_pages(store, 0, RR_AT_HEAP);
    return 0;
}

int rr_snapshot_end(rr_store_t *store)
{
    rr_snapshot_t *snapshot = store->snapshot;
    store->snapshot = NULL;
    free(snapshot->is_final);
    return rr_snapshot_writer(store).start != snapshot->start ? EAGAIN : snapshot->error;
}

void rr_snapshot_copy(rr_store_t *store, uint8_t *to)
{
    rr_snapshot_t *snapshot = store->snapshot;
    memcpy(to, store->file.bytes, (size_t)store->size);
    if (snapshot == NULL)
        return;
    rr_snapshot_t again = *snapshot;
    again.is_final = malloc((size_t)rr_tail_pages(store));
    if (again.is_final == NULL) {
        snapshot->error = ENOMEM;
        return;
    }
    memcpy(again.is_final, snapshot->is_final, (size_t)rr_tail_pages(store));
    read_new_entries(store, &again, to);
    snapshot->error = again.error;
    free(again.is_final);
}
