/* The three forms in which rrmm status prints. */
#ifndef RR_CLI_PROTECT_FORMATS_H
#define RR_CLI_PROTECT_FORMATS_H

#include "cli/protect/query.h"

void rr_print_table(const rr_statuses_t *statuses);
void rr_print_json(const rr_statuses_t *statuses);
void rr_print_prometheus(const rr_statuses_t *statuses);

#endif
