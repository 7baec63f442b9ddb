/* The system services that seals need: host.c under Linux, and bare.c with no operating system. */
#ifndef RR_SEAL_HOST_H
#define RR_SEAL_HOST_H

#include "seal/record.h"

/* Writes a repair to sealed memory, which may be read-only. It may fail silently. A port whose
 * constants lie in flash defines its own. */
void rr_seal_put(const void *address, const void *bytes, size_t size);

/* Writes new bytes within one page of sealed memory, which may be read-only; or returns false, with
 * nothing changed. */
bool rr_seal_store(const void *address, const void *bytes, size_t size);

/* The rest is for a seal with RR_SEAL_PROGRAM, whose memory may have been unloaded. */

/* Whether the library is known to have been unloaded. */
bool rr_seal_is_unloaded(const struct rr_seal *seal);

/* As rr_group_scan and rr_group_repair. If the library has been unloaded, the scan returns a
 * suspect stripe, and the repair returns RR_GROUP_INTACT. */
unsigned rr_seal_scan_segment(const struct rr_seal *seal, const struct rr_group *group,
                              size_t first, size_t end);
enum rr_group_result rr_seal_repair_segment(const struct rr_seal *seal,
                                            const struct rr_group *group, unsigned stripe,
                                            const struct rr_repairer *repairer);

#endif
