/* All that seals ask of their system: host.c under Linux, and bare.c without one. */
#ifndef RR_SEAL_HOST_H
#define RR_SEAL_HOST_H

#include "seal/record.h"

/* Writes a repair to sealed memory, which may be read-only.  It may fail in silence.  A port whose
 * constants lie in flash defines its own. */
void rr_seal_put(const void *address, const void *bytes, size_t size);

/* Writes new bytes within one page of sealed memory, which may be read-only; or gives false, with
 * nothing changed. */
bool rr_seal_store(const void *address, const void *bytes, size_t size);

/* The rest is for a seal with RR_SEAL_PROGRAM, whose memory may have been unloaded. */

/* Whether it is known to have been. */
bool rr_seal_is_unloaded(const struct rr_seal *seal);

/* As rr_group_scan and rr_group_repair.  What is gone is suspect to the one, and sound to the
 * other.
 */
unsigned rr_seal_scan_segment(const struct rr_seal *seal, const struct rr_group *group,
                              size_t first, size_t end);
enum rr_group_result rr_seal_repair_segment(const struct rr_seal *seal,
                                            const struct rr_group *group, unsigned stripe,
                                            const struct rr_repairer *repairer);

#endif
