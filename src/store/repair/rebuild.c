/* Rebuilds the heap, syncs, and then rebuilds the index, so that after a crash one of the two is
 * always usable for another salvage. */
#include "store/repair/rebuild.h"

#include "store/contents/space.h"
#include "store/log/log.h"
#include "store/repair/salvage.h"

#include <stdlib.h>

typedef struct {
    rr_used_block_t kept;
    rr_salvaged_t *owner;
    bool is_data;
} candidate_t;

static int by_offset(const void *left, const void *right)
{
    const candidate_t *one = left, *other = right;
    if (one->kept.block != other->kept.block)
        return one->kept.block < other->kept.block ? -1 : 1;
    return other->owner->is_indexed - one->owner->is_indexed;
}

static size_t list_candidates(const rr_salvage_t *salvage, candidate_t *candidates)
{
    size_t count = 0;
    for (size_t i = 0; i < salvage->count; i++) {
        rr_salvaged_t *found = &salvage->found[i];
        const uint64_t data_size = RR_DATA_BODY + rr_object_extent(found->object.kind, found->size);
        candidates[count++] = (candidate_t){
            {found->entry, rr_space_stride(rr_entry_size(found->key), false)}, found, false};
        if (found->object.data != 0)
            candidates[count++] =
                (candidate_t){{found->object.data, rr_space_stride(data_size, true)}, found, true};
    }
    qsort(candidates, count, sizeof *candidates, by_offset);
    return count;
}

/* Blocks overlap only if a change was half applied. Two entries with the same data block come from
 * a rename. */
static size_t resolve_overlaps(const candidate_t *candidates, size_t count, rr_used_block_t *kept)
{
    rr_used_block_t last = {0, 0};
    for (const candidate_t *candidate = candidates; candidate < candidates + count; candidate++) {
        if (candidate->kept.block >= last.block + last.stride)
            last = candidate->kept;
        else if (candidate->is_data && candidate->kept.block != last.block)
            candidate->owner->object.data = 0;
        else
            candidate->owner->entry = 0;
    }
    size_t kept_count = 0;
    for (const candidate_t *candidate = candidates; candidate < candidates + count; candidate++)
        if (candidate->owner->entry != 0 &&
            (!candidate->is_data || candidate->owner->object.data != 0))
            kept[kept_count++] = candidate->kept;
    return kept_count;
}

static void repair_objects(rr_store_view_t *view, const rr_salvage_t *salvage)
{
    for (size_t i = 0; i < salvage->count; i++) {
        const rr_salvaged_t *found = &salvage->found[i];
        const rr_object_t object = found->object;
        if (found->entry == 0)
            continue;
        rr_store_update(view->store, found->entry + RR_ENTRY_DATA, object.data + object.kind);
        if (object.data != 0)
            rr_store_update(view->store, object.data + RR_DATA_LABEL,
                            rr_data_label(view->store, object.kind, found->key));
    }
}

static void rebuild_index(rr_store_view_t *view, const rr_salvage_t *salvage)
{
    rr_store_t *store = view->store;
    uint64_t objects = 0;
    rr_index_wipe(store);
    for (size_t i = 0; i < salvage->count; i++) {
        const rr_salvaged_t *found = &salvage->found[i];
        if (found->entry == 0)
            continue;
        rr_store_update(view->store, found->entry + RR_ENTRY_KEY, found->key);
        rr_index_link(view, found->entry);
        objects++;
    }
    const uint64_t before = rr_word_peek(store, RR_AT_OBJECTS);
    if (before > objects && before < store->size)
        store->log.lost += before - objects;
    rr_word_store(view, RR_AT_OBJECTS, objects);
}

static int rewrite(rr_store_t *store, const rr_salvage_t *salvage, const rr_used_block_t *kept,
                   size_t count)
{
    rr_store_view_t view = {.store = store};
    rr_cow_reset(store);
    rr_store_acquire_read_lock(store);
    repair_objects(&view, salvage);
    rr_space_rebuild(&view, kept, count);
    const int error = view.damaged ? EBADMSG : rr_log_barrier(store, false);
    if (error == 0)
        rebuild_index(&view, salvage);
    rr_store_release_read_lock(store);
    store->log.rebuilt = true;
    return view.damaged ? EBADMSG : error;
}

int rr_store_rebuild(rr_store_t *store, bool rekeys)
{
    rr_salvage_t salvage;
    int error = rr_salvage(store, !rekeys, &salvage);
    candidate_t *candidates = calloc(2 * salvage.count + 1, sizeof *candidates);
    rr_used_block_t *kept = calloc(2 * salvage.count + 1, sizeof *kept);
    if (candidates == NULL || kept == NULL)
        error = ENOMEM;
    if (error == 0)
        error = rewrite(store, &salvage, kept,
                        resolve_overlaps(candidates, list_candidates(&salvage, candidates), kept));
    free(kept);
    free(candidates);
    free(salvage.found);
    return error;
}
