/* A scrub in short steps, for rrmm_scrub and the background thread alike. */
#ifndef RR_SAFE_SCRUB_H
#define RR_SAFE_SCRUB_H

#include "heap/heap.h"

/* A heap has one cursor, which all its scrubs move. Start with only the first three fields set. */
struct rr_scrub {
    rrmm_heap_t *heap;
    uint64_t budget; /* bytes left; RR_SCRUB_TO_THE_END stops at the end of the pass instead */
    bool rewind;     /* restart the pass */
    bool started;
    uint64_t passes, losses; /* the heap's counts at the last step */
    int error;
    bool busy;     /* the object under the cursor was locked, in this step */
    unsigned naps; /* sleeps so far while waiting for its lock */
};

#define RR_SCRUB_TO_THE_END UINT64_MAX

/* Takes the heap's lock for one step, and returns whether there are more. At an object that needs
 * repair and is locked, it releases the heap's lock and sleeps briefly. */
bool rr_scrub_step(struct rr_scrub *scrub);

#endif
