/* Rebuilds the heap and the index around the objects that a salvage finds. */
#ifndef RR_STORE_REBUILD_H
#define RR_STORE_REBUILD_H

#include "store/base/view.h"

/* Returns 0, ENOMEM or the error of a sync. The header's task must be set, so that it restarts
 * after a crash. An entry whose data block is lost is kept, so that reads report the loss. */
int rr_store_rebuild(rr_store_t *store, bool rekeys);

#endif
