/* Collects the entries that can still be reached, and judges what each leads to. */
#include "store/repair/survey.h"

#include "store/contents/space.h"

#include <stdlib.h>

enum {
    FIRST_ROOM = 64
};

static bool make_room(rr_store_survey_t *survey)
{
    if (survey->count < survey->room)
        return true;
    const size_t room = rr_max(FIRST_ROOM, 2 * survey->room);
    rr_found_t *found = reallocarray(survey->found, room, sizeof *found);
    survey->out_of_memory |= found == NULL;
    if (found == NULL)
        return false;
    survey->found = found;
    survey->room = room;
    return true;
}

/* A label that is damaged follows from the entry. One that is wrong means another block. */
static void judge_data(rr_store_t *store, rr_found_t *found)
{
    rr_store_view_t view = {.store = store};
    const rr_object_t object = rr_entry_object(&view, found->entry);
    const uint64_t label = rr_word_peek(store, object.data + RR_DATA_LABEL);
    const uint64_t size = rr_object_size(&view, object);
    const uint64_t stride =
        rr_space_stride(RR_DATA_BODY + rr_object_extent(object.kind, size), true);
    const bool is_there =
        !view.damaged && rr_space_can_keep(store, (rr_kept_t){object.data, stride}) &&
        (label == rr_data_label(store, object.kind, found->key) || label >= RR_GUARD_LIMIT);
    const rrmm_store_kind_t was = object.kind == RRMM_STORE_BLOCK ? object.kind : RRMM_STORE_VALUE;
    found->object = is_there ? object : (rr_object_t){0, was};
    found->size = is_there ? size : 0;
}

static void note(rr_store_survey_t *survey, rr_store_t *store, uint64_t entry, bool is_indexed)
{
    rr_store_view_t view = {.store = store};
    char text[RRMM_STORE_NAME_MAX + 1];
    const uint64_t key = rr_entry_text(&view, entry, text);
    const rr_kept_t block = {entry, rr_space_stride(rr_entry_size(key), false)};
    if (view.damaged || !rr_space_can_keep(store, block) ||
        (survey->trusts_keys && key != rr_word_load(&view, entry + RR_ENTRY_KEY)) ||
        !make_room(survey))
        return;
    rr_found_t *found = &survey->found[survey->count++];
    *found = (rr_found_t){.entry = entry, .key = key, .print = key, .is_indexed = is_indexed};
    for (const char *byte = text; *byte != '\0'; byte++)
        found->print = rr_store_fold(found->print, (uint8_t)*byte);
    judge_data(store, found);
}

static void note_indexed(void *survey, rr_store_view_t *view, uint64_t entry)
{
    const size_t before = ((rr_store_survey_t *)survey)->count;
    note(survey, view->store, entry, true);
    view->damaged |= ((rr_store_survey_t *)survey)->count == before;
}

static void note_block(void *survey, rr_store_view_t *view, uint64_t block, uint64_t size)
{
    (void)size;
    note(survey, view->store, block, false);
}

static int order(uint64_t one, uint64_t other)
{
    return (one > other) - (one < other);
}

static int by_entry(const void *left, const void *right)
{
    return order(((const rr_found_t *)left)->entry, ((const rr_found_t *)right)->entry);
}

/* Of two with one name, the first is the one that a get would have found. */
static int by_name(const void *left, const void *right)
{
    const rr_found_t *one = left, *other = right;
    if (one->print != other->print)
        return order(one->print, other->print);
    return one->is_indexed != other->is_indexed ? order(other->is_indexed, one->is_indexed)
                                                : order(other->entry, one->entry);
}

static void sort(rr_store_survey_t *survey, int (*compare)(const void *, const void *))
{
    if (survey->count != 0)
        qsort(survey->found, survey->count, sizeof *survey->found, compare);
}

/* Where the headers break off, they go on from the next entry that the index has. */
static void trace_heap(rr_store_t *store, rr_store_survey_t *survey)
{
    const size_t indexed = survey->count;
    uint64_t stop = rr_space_trace(store, 0, note_block, survey);
    for (size_t i = 0; i < indexed; i++)
        if (survey->found[i].entry > stop)
            stop = rr_space_trace(store, survey->found[i].entry, note_block, survey);
}

static bool has_sound_heap(rr_store_t *store)
{
    rr_store_view_t view = {.store = store};
    rr_space_verify(&view);
    return !view.damaged;
}

int rr_survey(rr_store_t *store, bool trusts_keys, rr_store_survey_t *survey)
{
    *survey = (rr_store_survey_t){.trusts_keys = trusts_keys};
    rr_store_view_t index = {.store = store};
    rr_index_walk(&index, note_indexed, survey);
    sort(survey, by_entry);
    /* The headers of a change that is half in place may lead to those that a clear has left. */
    if (index.damaged || has_sound_heap(store))
        trace_heap(store, survey);
    sort(survey, by_name);
    size_t kept = 0;
    for (size_t i = 0; i < survey->count; i++)
        if (kept == 0 || survey->found[i].print != survey->found[kept - 1].print)
            survey->found[kept++] = survey->found[i];
    survey->count = kept;
    sort(survey, by_entry);
    return survey->out_of_memory ? ENOMEM : 0;
}
