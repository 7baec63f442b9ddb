/* A change: the (offset, payload) pairs that it will store, as collected in memory and as a log
 * record holds them. Pairs are found through short hash chains, or in a batch through an
 * open-addressed table. */
#ifndef RR_STORE_PENDING_H
#define RR_STORE_PENDING_H

#include "store/format.h"

enum {
    RR_CHANGE_CHAINS = 64
};

typedef struct {
    uint64_t at, payload;
} rr_pair_t;

typedef struct {
    uint64_t body, body_size; /* the bytes that it writes outside the log, to free space */
    uint64_t digest;          /* of that body; 0 if the body is on the disk before the record */
    uint64_t filter;          /* a bit for each chain that has a pair */
    uint64_t sum;             /* checksum of the pairs, to detect a flip in memory */
    size_t count;
    size_t capacity;  /* of `pairs`, if there is a table */
    rr_pair_t *pairs; /* in the order of each word's first store */
    uint32_t *table;  /* a batch's: 2 * room slots, each 0 or a pair's index plus 1 */
    bool out_of_memory;
    /* Without a table: the newest pair of each chain, and for each pair the one before, or itself.
     */
    uint8_t newest[RR_CHANGE_CHAINS], older[RR_RECORD_PAIRS_MAX];
    rr_pair_t inline_pairs[RR_RECORD_PAIRS_MAX];
} rr_change_t;

RR_INLINE size_t rr_change_chain(uint64_t at)
{
    return (size_t)(at / RR_STORE_WORD % RR_CHANGE_CHAINS);
}

RR_INLINE bool rr_change_may_have(const rr_change_t *change, uint64_t at)
{
    return change->filter >> rr_change_chain(at) & 1;
}

/* A pair's term of the checksum. Any single flip in either member changes it. */
RR_INLINE uint64_t rr_pair_checksum(rr_pair_t pair)
{
    return pair.at + 3 * pair.payload;
}

RR_INLINE void rr_change_init(rr_change_t *change)
{
    change->body = change->body_size = change->digest = change->filter = change->sum = 0;
    change->count = 0;
    change->pairs = change->inline_pairs;
    change->table = NULL;
    change->out_of_memory = false;
}

RR_INLINE bool rr_change_in_body(const rr_change_t *change, uint64_t at)
{
    return at - change->body < change->body_size;
}

/* Switches an empty change to a table that holds any number of pairs, until rr_change_free. */
void rr_change_use_table(rr_change_t *change);
void rr_change_free(rr_change_t *change);

/* Private to this header and pending.c. */
rr_pair_t *rr_change_find_in_table(const rr_change_t *change, uint64_t at);
bool rr_change_add_to_table(rr_change_t *change, rr_pair_t pair);

RR_INLINE rr_pair_t *rr_change_find(rr_change_t *change, uint64_t at)
{
    if (!rr_change_may_have(change, at))
        return NULL;
    if (RR_UNLIKELY(change->table != NULL))
        return rr_change_find_in_table(change, at);
    for (size_t i = change->newest[rr_change_chain(at)], above = change->count; i < above;
         above = i, i = change->older[i])
        if (change->inline_pairs[i].at == at)
            return &change->inline_pairs[i];
    return NULL;
}

/* Adds a pair without a search. These two return false if there is no room. */
RR_INLINE bool rr_change_add(rr_change_t *change, rr_pair_t pair)
{
    const size_t count = change->count, chain = rr_change_chain(pair.at);
    const uint64_t filter = change->filter;
    if (RR_UNLIKELY(change->table != NULL))
        return rr_change_add_to_table(change, pair);
    if (RR_UNLIKELY(count == RR_RECORD_PAIRS_MAX))
        return false;
    change->inline_pairs[count] = pair;
    change->count = count + 1;
    change->sum += rr_pair_checksum(pair);
    change->filter = filter | UINT64_C(1) << chain;
    change->older[count] = filter >> chain & 1 ? change->newest[chain] : (uint8_t)count;
    change->newest[chain] = (uint8_t)count;
    return true;
}

RR_INLINE bool rr_change_set(rr_change_t *change, uint64_t at, uint64_t payload)
{
    rr_pair_t *pair = rr_change_find(change, at);
    if (pair == NULL)
        return rr_change_add(change, (rr_pair_t){at, payload});
    change->sum += rr_pair_checksum((rr_pair_t){at, payload}) - rr_pair_checksum(*pair);
    pair->payload = payload;
    return true;
}

/* Whether no bit of the pairs has flipped since they were set. */
bool rr_change_is_intact(const rr_change_t *change);

#endif
