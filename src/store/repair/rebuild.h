/* Lays the heap and the index out anew around the objects that a survey finds. */
#ifndef RR_STORE_REBUILD_H
#define RR_STORE_REBUILD_H

#include "store/base/view.h"

/* Gives 0, ENOMEM or the error of a sync. The header's task must call for it, so that it starts
 * again after a crash. An entry whose data block is lost stays, to tell of it. */
int rr_store_rebuild(rr_store_t *store, bool rekeys);

#endif
