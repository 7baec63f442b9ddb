/* Checks and scrubs a whole store, and gives its statistics. */
#include "store/change.h"
#include "store/header.h"
#include "store/index.h"
#include "store/log.h"
#include "store/space.h"
#include "store/value.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

/* A set of blocks, in constant space. The index and the heap must give the same one, or a block
 * is leaked, shared, or in use though free. */
typedef struct {
    uint64_t entries, fingerprint;
    uint64_t bytes; /* of the values that have been read */
} census_t;

static void count_block(census_t *census, const rrmm_store_t *store, uint64_t tagged_offset)
{
    census->fingerprint += rr_store_fold(rr_store_fold(store->seed, tagged_offset), 0);
}

static void verify_block(void *context, rr_store_view_t *view, uint64_t block, uint64_t room)
{
    census_t *census = context;
    const uint64_t key = rr_word_load(view, block + RR_ENTRY_KEY);
    const uint64_t kind = key >> RR_KEY_LENGTH_BITS;
    if (key & RR_KEY_LENGTH_MASK) {
        rr_store_expect(view, rr_entry_size(key) <= room);
        census->entries++;
        count_block(census, view->store, block);
    } else if (rr_store_expect(view, kind == RRMM_STORE_VALUE || kind == RRMM_STORE_BLOCK)) {
        const rr_object_t object = {block, (rrmm_store_kind_t)kind};
        const uint64_t extent = rr_object_extent(object.kind, rr_object_size(view, object));
        rr_store_expect(view, RR_DATA_BODY + extent <= room);
        count_block(census, view->store, block + kind);
    }
}

static void verify_entry(void *context, rr_store_view_t *view, uint64_t entry)
{
    census_t *census = context;
    rrmm_store_t *store = view->store;
    char name[RRMM_STORE_NAME_MAX + 1];
    rr_entry_name(view, entry, name);
    const rr_object_t object = rr_entry_object(view, entry);
    count_block(census, store, entry);
    count_block(census, store, object.data + object.kind);
    if (view->damaged || object.kind != RRMM_STORE_VALUE)
        return;
    const size_t size = rr_object_size(view, object);
    /* Only values that overlap can exceed this, and they could make the check take for ever. */
    census->bytes += size;
    if (!rr_store_expect(view, census->bytes <= store->size))
        return;
    rr_lock_acquire(&store->reading); /* a reader may be repairing the same line */
    rr_value_verify(view, object.data + RR_DATA_BODY, (size_t)rr_value_lines(size));
    rr_lock_release(&store->reading);
}

static void verify_all(rr_store_view_t *view)
{
    census_t in_heap = {0}, in_index = {0};
    rr_space_verify(view);
    rr_header_verify(view);
    rr_log_verify(view);
    rr_space_walk(view, verify_block, &in_heap);
    rr_index_walk(view, verify_entry, &in_index);
    rr_store_expect(view, in_heap.fingerprint == in_index.fingerprint &&
                              in_heap.entries == rr_word_load(view, RR_AT_OBJECTS));
    view->damaged |= view->uncorrectable != 0;
}

static int verify(rrmm_store_t *store, rrmm_store_report_t *report, bool repairs)
{
    if (store == NULL)
        return EINVAL;
    if (repairs && !store->writable)
        return EROFS;
    rr_store_view_t view = {.store = store, .repairs = repairs};
    /* Only faults touch this memory. Without it, some may be counted twice. */
    view.seen = calloc(store->file.mapped / RR_STORE_WORD / CHAR_BIT + 1, 1);
    rr_lock_acquire(&store->changing);
    verify_all(&view);
    const int error = repairs ? rr_store_flush(store, false) : 0;
    rr_lock_release(&store->changing);
    free(view.seen);
    if (report != NULL)
        *report =
            (rrmm_store_report_t){.corrected = view.corrected, .uncorrectable = view.uncorrectable};
    return rr_store_view_end(&view, error);
}

int rrmm_store_check(rrmm_store_t *store, rrmm_store_report_t *report)
{
    return verify(store, report, false);
}

int rrmm_store_scrub(rrmm_store_t *store, rrmm_store_report_t *report)
{
    return verify(store, report, true);
}

int rrmm_store_stats(rrmm_store_t *store, rrmm_store_stats_t *stats)
{
    if (store == NULL || stats == NULL)
        return EINVAL;
    rrmm_store_stats_t found = {.size = (size_t)store->size};
    rr_store_view_t view = rr_store_view(store);
    rr_lock_acquire(&store->reading);
    found.objects = (size_t)rr_word_load(&view, RR_AT_OBJECTS);
    rr_space_usage(&view, &found.capacity, &found.used);
    rr_lock_release(&store->reading);
    const int error = rr_store_view_end(&view, 0);
    /* Relaxed: they are only counts. */
    found.corrected = atomic_load_explicit(&store->corrected, memory_order_relaxed);
    found.uncorrectable = atomic_load_explicit(&store->uncorrectable, memory_order_relaxed);
    if (error == 0)
        *stats = found;
    return error;
}
