/* Recovers a store, after a crash or damage, to the state after its last committed change. */
#ifndef RR_STORE_RECOVER_H
#define RR_STORE_RECOVER_H

#include "store/base/view.h"

/* Whether the slots hold, or may hold, a change newer than the state word. */
bool rr_log_is_ahead(rr_store_t *store);

/* Whether rr_store_recover would write anything. It reads the state. */
bool rr_store_needs_recovery(rr_store_t *store);

/* Repairs the header, finishes every committed change and any task, and drops an incomplete change.
 * A barrier must come between this and the next change. `has_writer` is for a private mapping while
 * a writer is active: a record newer than the state word is then that writer's, and not committed
 * yet. */
int rr_store_recover(rr_store_t *store, bool has_writer);

/* The same in a private mapping, which is read-only before and after. */
int rr_store_recover_privately(rr_store_t *store, bool has_writer);

#endif
