/* A visit is a snapshot of the kernel's flags for the pages of a chunk. Tracking and checking both
 * begin with one. */
#ifndef RR_PROTECT_MONITOR_VISIT_H
#define RR_PROTECT_MONITOR_VISIT_H

#include "os/pagemap.h"
#include "protect/monitor/chunks.h"
#include "protect/monitor/mappings.h"

enum {
    RR_BATCH = 64 /* pages that are read at once; they fit in the L2 cache */
};

typedef struct {
    rr_client_t *client;
    rr_chunk_t *chunk;
    size_t first, end; /* the pages that may be of interest */
    size_t present;    /* how many have a mapping below */
    bool may_pin;
    rr_mapping_t *mappings[RR_CHUNK_PAGES]; /* NULL for a page that is absent or ignored */
    uint8_t flags[RR_CHUNK_PAGES];          /* RR_PAGE_ */
} rr_visit_t;

/* Where a batch is read to. */
extern RR_HIDDEN rr_page_t rr_batch[RR_BATCH];

/* Asks the kernel about the pages, and forgets each that has been written, dropped or remapped. */
void rr_visit_begin(rr_visit_t *visit, rr_client_t *client, rr_chunk_t *chunk);

/* Asks again about one page, and returns whether its check data is still valid. */
bool rr_visit_confirm(rr_visit_t *visit, size_t index);

/* Takes the lowest run of set bits off `pages`, and says where it was; false if none is left. */
bool rr_take_run(uint64_t *pages, size_t *start, size_t *length);

/* Adds RR_PAGE_EXCLUSIVE, and lets rr_visit_read use a faster call where it may. Without a mailbox,
 * nothing shows that call to have read the right process, so it serves only for checks: a page that
 * fails one is read again. */
void rr_visit_prepare_to_read(rr_visit_t *visit, bool will_encode);

/* Reads page `first + i` to rr_batch[i], for each bit i of `pages`. Returns the pages that were
 * read. */
uint64_t rr_visit_read(const rr_visit_t *visit, size_t first, uint64_t pages);

/* Makes a page ENCODED, with sums of `contents`. */
void rr_visit_encode(const rr_visit_t *visit, size_t index, const rr_page_t *contents,
                     bool from_file);

/* Whether a page has undamaged sums, which were made for what is mapped there now. */
bool rr_visit_has_sums(const rr_visit_t *visit, size_t index);

#endif
