/*
 * Write tracking, in rounds. Each round lists a client's mappings, registers the new ones, and then
 * visits each chunk that is not fully encoded: it encodes the pages that have stayed unwritten
 * since an earlier round armed them, and arms those that were written.
 *
 * Check data is valid if the page was armed, then no write through a pin could be outstanding
 * (pins.h), and then it was read. Every later write takes the kernel's write protection off. So
 * nothing may arm a page that has check data, and nothing else may have armed one that is encoded.
 */
#ifndef RR_PROTECT_MONITOR_TRACK_H
#define RR_PROTECT_MONITOR_TRACK_H

#include "protect/monitor/visit.h"

/* Starts a round, or visits its next chunk. At its end, `is_running` is false. */
void rr_track_step(rr_client_t *client);

/* Sets when the next round is due, once the cost of the last has been added up. */
void rr_track_schedule(rr_client_t *client);

/* The parts of a round. */
void rr_track_mappings(rr_client_t *client);
void rr_track_chunk(rr_visit_t *visit);

/* Stops tracking a range, so that the program can register it itself; or with a size of 0, all. */
void rr_track_release(rr_client_t *client, uint64_t start, uint64_t size);

/* Permanently stops tracking the client's data, and logs the cause. */
void rr_track_stop(rr_client_t *client, const char *cause);

#endif
