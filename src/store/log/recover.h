/* Brings a store that a crash or damage has left to the state after its last committed change. */
#ifndef RR_STORE_RECOVER_H
#define RR_STORE_RECOVER_H

#include "store/base/view.h"

/* Whether the slots hold, or may hold, a change past the one in the state. */
bool rr_log_is_ahead(rr_store_t *store);

/* Whether rr_store_recover would write anything. It reads the state. */
bool rr_store_needs_recovery(rr_store_t *store);

/* Repairs the header, finishes every committed change and any task, and drops a change that was cut
 * short. A barrier must come between this and the next change. `beside_writer` is for a private
 * mapping: a record past the state is then that writer's, and not committed yet. */
int rr_store_recover(rr_store_t *store, bool beside_writer);

/* The same in a private mapping, which is read-only before and after. */
int rr_store_recover_privately(rr_store_t *store, bool beside_writer);

#endif
