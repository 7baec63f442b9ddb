/* Rebuilds the heap, and then the index: while one is being written, the other is the witness. */
#include "store/repair/rebuild.h"

#include "store/contents/space.h"
#include "store/log/log.h"
#include "store/repair/survey.h"

#include <stdlib.h>

typedef struct {
    rr_kept_t kept;
    rr_found_t *owner;
    bool is_data;
} claim_t;

static int by_place(const void *left, const void *right)
{
    const claim_t *one = left, *other = right;
    if (one->kept.block != other->kept.block)
        return one->kept.block < other->kept.block ? -1 : 1;
    return other->owner->is_indexed - one->owner->is_indexed;
}

static size_t list_claims(const rr_store_survey_t *survey, claim_t *claims)
{
    size_t count = 0;
    for (size_t i = 0; i < survey->count; i++) {
        rr_found_t *found = &survey->found[i];
        const uint64_t data_size = RR_DATA_BODY + rr_object_extent(found->object.kind, found->size);
        claims[count++] = (claim_t){
            {found->entry, rr_space_stride(rr_entry_size(found->key), false)}, found, false};
        if (found->object.data != 0)
            claims[count++] =
                (claim_t){{found->object.data, rr_space_stride(data_size, true)}, found, true};
    }
    qsort(claims, count, sizeof *claims, by_place);
    return count;
}

/* Blocks overlap only where a change is half in place. Two entries of one data block are a rename.
 */
static size_t settle_claims(const claim_t *claims, size_t count, rr_kept_t *kept)
{
    rr_kept_t last = {0, 0};
    for (const claim_t *claim = claims; claim < claims + count; claim++) {
        if (claim->kept.block >= last.block + last.stride)
            last = claim->kept;
        else if (claim->is_data && claim->kept.block != last.block)
            claim->owner->object.data = 0;
        else
            claim->owner->entry = 0;
    }
    size_t keeps = 0;
    for (const claim_t *claim = claims; claim < claims + count; claim++)
        if (claim->owner->entry != 0 && (!claim->is_data || claim->owner->object.data != 0))
            kept[keeps++] = claim->kept;
    return keeps;
}

static void repair_objects(rr_store_view_t *view, const rr_store_survey_t *survey)
{
    for (size_t i = 0; i < survey->count; i++) {
        const rr_found_t *found = &survey->found[i];
        const rr_object_t object = found->object;
        if (found->entry == 0)
            continue;
        rr_store_update(view->store, found->entry + RR_ENTRY_DATA, object.data + object.kind);
        if (object.data != 0)
            rr_store_update(view->store, object.data + RR_DATA_LABEL,
                            rr_data_label(view->store, object.kind, found->key));
    }
}

static void rebuild_index(rr_store_view_t *view, const rr_store_survey_t *survey)
{
    rr_store_t *store = view->store;
    uint64_t objects = 0;
    rr_index_wipe(store);
    for (size_t i = 0; i < survey->count; i++) {
        const rr_found_t *found = &survey->found[i];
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

static int rewrite(rr_store_t *store, const rr_store_survey_t *survey, const rr_kept_t *kept,
                   size_t count)
{
    rr_store_view_t view = {.store = store};
    rr_shadow_reset(store);
    rr_store_lock(store);
    repair_objects(&view, survey);
    rr_space_rebuild(&view, kept, count);
    const int error = view.damaged ? EBADMSG : rr_log_barrier(store, false);
    if (error == 0)
        rebuild_index(&view, survey);
    rr_store_unlock(store);
    store->log.rebuilt = true;
    return view.damaged ? EBADMSG : error;
}

int rr_store_rebuild(rr_store_t *store, bool rekeys)
{
    rr_store_survey_t survey;
    int error = rr_survey(store, !rekeys, &survey);
    claim_t *claims = calloc(2 * survey.count + 1, sizeof *claims);
    rr_kept_t *kept = calloc(2 * survey.count + 1, sizeof *kept);
    if (claims == NULL || kept == NULL)
        error = ENOMEM;
    if (error == 0)
        error = rewrite(store, &survey, kept,
                        settle_claims(claims, list_claims(&survey, claims), kept));
    free(kept);
    free(claims);
    free(survey.found);
    return error;
}
