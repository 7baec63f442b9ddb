/*
 * The check data of a process, in chunks that each describe 2 MiB of its addresses.
 *
 *     UNCOVERED --arm--> ARMED --not written for a while: encode--> ENCODED --check--> VERIFIED
 *         ^                                                                               |
 *         '---------------------- written, dropped or remapped ---------------------------'
 *
 * To arm a page is to write-protect it through userfaultfd, so that the kernel records the next
 * write. To encode it is to compute its check data. A constant is encoded at once. The state alone
 * never leads to a repair: the page's sums must be valid too, and they are made invalid whenever it
 * becomes UNCOVERED. So no single fault in this memory can bring old check data back.
 */
#ifndef RR_PROTECT_MONITOR_CHUNKS_H
#define RR_PROTECT_MONITOR_CHUNKS_H

#include "ecc/page.h"
#include "protect/monitor/array.h"

enum {
    RR_CHUNK_PAGES = 512,
    RR_CHUNK_SIZE = RR_CHUNK_PAGES * sizeof(rr_page_t),
    RR_PARITY_PAGES = 16, /* in a group, which has one page of parity */
    RR_CHUNK_GROUPS = RR_CHUNK_PAGES / RR_PARITY_PAGES,
    RR_SAMPLES = 8
};

enum {
    RR_UNCOVERED,
    RR_ARMED,
    RR_ENCODED,
    RR_VERIFIED
};

typedef struct {
    uint8_t state;
    bool from_file : 1;   /* its sums are of the file's bytes, and not of a private copy's */
    bool starts_ring : 1; /* see rings.h */
    uint8_t backoff;      /* 0 until it is seen written; then the exponent of its backoff */
    uint8_t wait;         /* rounds until it is armed again */
} rr_page_state_t;

/* For the metrics, in pages. `resting` is covered writable memory, and `sealed` covered constants.
 */
typedef struct {
    uint64_t resting, sealed, untracked;
    int64_t private_adjustment; /* to RssAnon: + writable file pages, - read-only copies */
} rr_page_counts_t;

typedef struct {
    uintptr_t start;
    rr_page_counts_t counts;
    bool is_fully_encoded;             /* so rounds skip it */
    uint16_t members[RR_CHUNK_GROUPS]; /* a bit for each page that is in the parity */
    uint32_t stale_groups;             /* a bit for each whose parity must be made again */
    struct {
        uint16_t pages[RR_SAMPLES];
        uint64_t digests[RR_SAMPLES];
        uint8_t unchanged_rounds;
        bool is_taken;
    } sample;
    rr_page_state_t pages[RR_CHUNK_PAGES];
    rr_page_sums_t sums[RR_CHUNK_PAGES];
    _Alignas(sizeof(rr_page_t)) rr_page_t parity[RR_CHUNK_GROUPS];
} rr_chunk_t;

/* `chunks` is a process's table of chunks, sorted by address. */

/* The first chunk that ends above `address`, or NULL. */
rr_chunk_t *rr_chunks_next(rr_array_t *chunks, uint64_t address);

/* The chunk that holds `address`, created if need be; NULL if memory is short. */
rr_chunk_t *rr_chunks_get(rr_array_t *chunks, uintptr_t address);

/* Frees the chunks that start within a range. */
void rr_chunks_drop(rr_array_t *chunks, uint64_t start, uint64_t end);

/* These make pages UNCOVERED. */
void rr_chunk_forget(rr_chunk_t *chunk, size_t index);
void rr_chunks_forget(rr_array_t *chunks, uint64_t start, uint64_t end);

RR_INLINE uintptr_t rr_chunk_address(const rr_chunk_t *chunk, size_t index)
{
    return chunk->start + index * sizeof(rr_page_t);
}

#endif
