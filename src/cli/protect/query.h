/* Asks every monitor that the caller can reach about its processes. */
#ifndef RR_CLI_PROTECT_QUERY_H
#define RR_CLI_PROTECT_QUERY_H

#include "protect/protocol.h"

typedef struct {
    rr_status_t *list; /* from malloc, in order of process id */
    size_t count, room;
} rr_statuses_t;

rr_status_t *rr_query_find(const rr_statuses_t *statuses, uint32_t pid);

typedef struct {
    uint32_t *list; /* from malloc, without duplicates */
    size_t count;
} rr_pids_t;

/* Asks every monitor, but stops once it has found all of `wanted`, if that is not empty. False if
 * a monitor that might know more did not answer; that has been reported. */
bool rr_query_monitors(rr_statuses_t *statuses, const rr_pids_t *wanted);

/* The operands after the options; a usage error if one is not a process id. */
rr_pids_t rr_query_pids(int argc, char **argv);

#endif
