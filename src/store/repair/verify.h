/* Checks and scrubs a whole store. */
#ifndef RR_STORE_VERIFY_H
#define RR_STORE_VERIFY_H

#include "store/base/view.h"

/* The objects that are damaged beyond repair, and where the bodies among them lie. */
typedef struct {
    uint64_t count, start, end;
} rr_lost_values_t;

/* Returns whether the bookkeeping is consistent, and marks the view on any damage. It also checks
 * the values, unless `lost_values` is NULL. */
bool rr_store_verify(rr_store_view_t *view, rr_lost_values_t *lost_values);

/* rrmm_store_scrub, under the write lock. */
int rr_store_scrub(rr_store_t *store, rrmm_store_report_t *report);

#endif
