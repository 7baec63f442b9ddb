/* Tasks: work that is too large for a log record, and that is restarted after a crash. */
#ifndef RR_STORE_TASK_H
#define RR_STORE_TASK_H

#include "store/base/view.h"

/* Writes an empty heap and index straight to the file. */
void rr_store_empty(rr_store_view_t *view);

/* Commits a change that does nothing but set the task, and record its own number in RR_AT_LONG. */
int rr_store_set_task(rr_store_t *store, rr_task_t task);

/* Does the task that the header names, if any, and commits its end. After an error, the task is run
 * again before the next change. */
int rr_store_finish_task(rr_store_t *store);

#endif
