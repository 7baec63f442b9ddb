/* A change, as it is collected in memory and as a log record holds it. */
#ifndef RR_STORE_PENDING_H
#define RR_STORE_PENDING_H

#include "store/format.h"

typedef struct {
    uint64_t at, payload;
} rr_pair_t;

typedef struct {
    uint64_t body, body_size; /* the bytes that it writes outside the log, to free space */
    uint64_t digest;          /* of that body; 0 if the body is on the disk before the record */
    uint64_t filter;          /* a bit for each pair, which spares most loads the search */
    uint64_t sum;             /* of the pairs as they were given, to tell a flip among them */
    size_t count, room;
    rr_pair_t *pairs; /* in the order of each word's first store */
    uint32_t *table;  /* a batch's: 2 * room slots, each 0 or a pair's index plus 1 */
    bool out_of_memory;
    rr_pair_t few[RR_RECORD_PAIRS_MAX];
} rr_change_t;

RR_INLINE uint64_t rr_change_bit(uint64_t at)
{
    return UINT64_C(1) << (at / RR_STORE_WORD % 64);
}

RR_INLINE void rr_change_init(rr_change_t *change)
{
    change->body = change->body_size = change->digest = change->filter = change->sum = 0;
    change->count = 0;
    change->room = RR_RECORD_PAIRS_MAX;
    change->pairs = change->few;
    change->table = NULL;
    change->out_of_memory = false;
}

RR_INLINE bool rr_change_in_body(const rr_change_t *change, uint64_t at)
{
    return at - change->body < change->body_size;
}

/* Lets an empty change take any number of pairs, until rr_change_free empties it again. */
void rr_change_widen(rr_change_t *change);
void rr_change_free(rr_change_t *change);

rr_pair_t *rr_change_find(const rr_change_t *change, uint64_t at);

/* False if there is no room. */
bool rr_change_set(rr_change_t *change, uint64_t at, uint64_t payload);

/* Whether no bit of the pairs has flipped since they were set. */
bool rr_change_is_intact(const rr_change_t *change);

#endif
