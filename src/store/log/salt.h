/* Finds a file's salt, so that no object is lost with the header. */
#ifndef RR_STORE_SALT_H
#define RR_STORE_SALT_H

#include "store/contents/space.h"

/* The last word of the log and the first words of the heap: they lie on two pages other than the
 * header's. */
enum {
    RR_SALT_SAMPLE_AT = RR_AT_HEAP - RR_STORE_WORD,
    RR_SALT_SAMPLE_WORDS = 1 + RR_SPACE_PROBE_WORDS
};

/* Sets the store's salt, and its seed if it has a salt; false if it cannot be determined. `version`
 * and `seed` are the header's, or RR_GUARD_LIMIT or more, and `sample` is raw. */
bool rr_salt_find(rr_store_t *store, uint64_t version, uint64_t seed,
                  const uint64_t sample[RR_SALT_SAMPLE_WORDS]);

#endif
