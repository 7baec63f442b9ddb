/* Tasks: work that is too large for a log record, and that starts again after a crash. */
#ifndef RR_STORE_TASK_H
#define RR_STORE_TASK_H

#include "store/view.h"

/* Writes an empty heap and index straight to the file. */
void rr_store_empty(rr_store_view_t *view);

/* Does the task that the header names, if any, and commits its end. */
int rr_store_finish_task(rrmm_store_t *store);

#endif
