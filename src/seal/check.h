/* Functions that checks and writes of a seal share. */
#ifndef RR_SEAL_CHECK_H
#define RR_SEAL_CHECK_H

#include "seal/record.h"

/* Corrects the handle, and loads the record: 0, EINVAL, ESTALE or EBADMSG. It takes the lock. */
int rr_seal_open(struct rr_seal *seal, rrmm_heap_t *heap, uint64_t *handle);

/* Repairs and reports a stripe, under the heap's lock, and returns whether its data is right
 * afterwards. With a stuck bit it is not, since the program reads the memory itself. `is_reported`
 * says that any uncorrectable damage has been reported already. */
bool rr_seal_repair(const struct rr_seal *seal, const struct rr_group *group, unsigned stripe,
                    bool is_reported);

#endif
