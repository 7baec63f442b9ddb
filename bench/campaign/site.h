/* A site is one heap under test, with its scrubber, its objects and a model of their bytes. The
 * model is in ordinary memory, which takes no faults.
 *
 *     shared object   | worker 0 | worker 1 | worker 2 | constant |   ends in mid-line
 *     own objects     each worker has a few, which it allocates, resizes and frees */
#ifndef CAMPAIGN_SITE_H
#define CAMPAIGN_SITE_H

#include "places.h"
#include "tally.h"

enum {
    WORKERS = 3
};

typedef struct site site_t;

typedef struct {
    unsigned index;
    uint64_t random;
    unsigned char *buffer; /* as large as the largest object */
} worker_t;

site_t *site_create(tally_t *tally, worker_t *worker);

/* Makes one call at random, and checks it against the model. All workers may do so at once. */
void site_step(site_t *site, worker_t *worker);

/* Tells the site of damage, which it ignores unless that lies in its heap. */
void site_note_damage(site_t *site, place_t damage);

/* With no step under way: scrubs, reads every byte, checks the heap, and tells what went wrong
 * since the last audit. Starts the heap afresh if harm remains. */
outcome_t site_audit(site_t *site, worker_t *worker);

#endif
