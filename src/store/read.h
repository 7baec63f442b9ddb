/* The locking that every read of a store runs under. */
#ifndef RR_STORE_READ_H
#define RR_STORE_READ_H

#include "store/base/view.h"

/* Reads a consistent state of the store. For a live reader it may be called again, which means that
 * the previous call saw an inconsistent one. A marked view makes the result EBADMSG. */
typedef int rr_read_fn(rr_store_view_t *view, void *context);

typedef enum {
    RR_READ_SOME, /* a few objects, without waiting for a change's sync */
    RR_READ_WHOLE /* under the write lock, so `log` is valid and changes wait */
} rr_read_scope_t;

int rr_live_read(rrmm_store_t *handle, rr_read_scope_t scope, rr_read_fn *read, void *context);

RR_INLINE int rr_store_read(rrmm_store_t *handle, rr_read_scope_t scope, rr_read_fn *read,
                            void *context)
{
    rr_store_t store;
    rr_store_enter(&store, handle);
    if (RR_UNLIKELY(store.live))
        return rr_live_read(handle, scope, read, context);
    if (scope == RR_READ_WHOLE) {
        rr_store_acquire_write_lock(&store);
        rr_store_begin_scan(&store);
    } else {
        rr_lock_acquire(&handle->read_lock);
    }
    rr_store_view_t view = rr_store_view(&store);
    view.reader = scope == RR_READ_SOME ? handle : NULL;
    const int error = read(&view, context);
    if (scope == RR_READ_WHOLE) {
        rr_store_end_scan(&store);
        rr_store_release_write_lock(&store);
    } else {
        rr_lock_release(&handle->read_lock);
    }
    return rr_store_leave(&store, rr_store_view_end(&view, error));
}

/* Gets the fixed fields of the mapping that the user's pointers refer to: the newest, or for a live
 * reader an older one if that contains `ptr`. */
void rr_live_mapping(rrmm_store_t *handle, const void *ptr, rr_store_t *store);

/* Unmaps all but the newest mapping, whose fixed fields it copies to `store`. */
void rr_live_end(rrmm_store_t *handle, rr_store_t *store);

#endif
