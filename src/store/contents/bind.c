/* Binds names to data blocks. Words are applied in the order in which they are first stored here.
 * Salvage relies on that order to interpret a change that was half applied and whose record is
 * lost. */
#include "store/contents/bind.h"

#include "store/contents/space.h"
#include "store/contents/value.h"

static void count_objects(rr_store_view_t *view, int more)
{
    rr_word_store(view, RR_AT_OBJECTS, rr_word_load(view, RR_AT_OBJECTS) + (uint64_t)more);
}

uint64_t rr_entry_new(rr_store_view_t *view, const rr_name_t *name)
{
    const uint64_t entry = rr_space_alloc(view, rr_entry_size(name->key), false);
    if (entry != 0) {
        rr_word_store(view, entry + RR_ENTRY_DATA,
                      0); /* before the name, to clear any stale offset */
        rr_index_add(view, entry, name);
        count_objects(view, 1);
    }
    return entry;
}

void rr_entry_drop(rr_store_view_t *view, uint64_t entry)
{
    rr_index_unlink(view, entry);
    count_objects(view, -1);
}

void rr_data_set_owner(rr_store_view_t *view, rr_object_t object, const rr_name_t *name)
{
    rr_word_store(view, object.data + RR_DATA_LABEL,
                  rr_data_label(view->store, object.kind, name->key));
}

void rr_data_free(rr_store_view_t *view, uint64_t data)
{
    if (data != 0)
        rr_space_free(view, data);
}

/* Uses a separate view, since damage to the old value must not fail the put that replaces it. */
bool rr_entry_has_value(rr_store_view_t *view, uint64_t entry, const void *bytes, size_t size)
{
    rr_store_view_t scratch = {.store = view->store};
    if (entry == 0)
        return false;
    const rr_object_t object = rr_entry_object(&scratch, entry);
    rr_object_check_owner(&scratch, object, rr_word_load(&scratch, entry + RR_ENTRY_KEY));
    return object.kind == RRMM_STORE_VALUE && rr_object_size(&scratch, object) == size &&
           !scratch.damaged &&
           rr_value_equals(view->store, object.data + RR_DATA_BODY, bytes, size);
}

int rr_bind(rr_store_view_t *view, const rr_name_t *name, uint64_t entry, rr_object_t *object,
            size_t size, uint64_t *old)
{
    const rr_object_t was = entry != 0 ? rr_entry_object(view, entry) : (rr_object_t){0};
    if (was.data != 0 && (object->kind != RRMM_STORE_VALUE || was.kind != RRMM_STORE_VALUE))
        return EEXIST;
    if (size > view->store->size || (entry == 0 && (entry = rr_entry_new(view, name)) == 0))
        return ENOSPC;
    if (object->data == 0) {
        object->data =
            rr_space_alloc(view, RR_DATA_BODY + rr_object_extent(object->kind, size), true);
        if (object->data == 0)
            return ENOSPC;
    }
    rr_word_store(view, object->data + RR_DATA_SIZE, size);
    rr_data_set_owner(view, *object, name);
    rr_entry_set_object(view, entry, *object);
    *old = was.data;
    return view->damaged ? EBADMSG : 0;
}
