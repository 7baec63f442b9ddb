/* Keeps the words that a change is going to store. */
#include "store/pending.h"

#include <stdlib.h>
#include <string.h>

enum {
    FIRST_ROOM = 256 /* a power of two */
};

/* Any one flip in either member changes this. */
static uint64_t weight_of(rr_pair_t pair)
{
    return pair.at + 3 * pair.payload;
}

/* The slot that names the pair for `at`, or else an empty one. Half of them are. */
static uint32_t *slot_for(const rr_change_t *change, uint64_t at)
{
    const size_t mask = 2 * change->room - 1;
    for (size_t i = (size_t)rr_store_fold(0, at);; i++) {
        uint32_t *slot = &change->table[i & mask];
        if (*slot == 0 || (*slot <= change->count && change->pairs[*slot - 1].at == at))
            return slot;
    }
}

static bool make_room(rr_change_t *change, size_t room)
{
    rr_pair_t *pairs = calloc(room, sizeof *pairs + 2 * sizeof *change->table);
    if (pairs == NULL) {
        change->out_of_memory = true;
        return false;
    }
    memcpy(pairs, change->pairs, change->count * sizeof *pairs);
    if (change->table != NULL)
        free(change->pairs);
    change->pairs = pairs;
    change->table = (uint32_t *)(pairs + room);
    change->room = room;
    for (size_t i = 0; i < change->count; i++)
        *slot_for(change, pairs[i].at) = (uint32_t)i + 1;
    return true;
}

void rr_change_widen(rr_change_t *change)
{
    make_room(change, FIRST_ROOM);
}

void rr_change_free(rr_change_t *change)
{
    if (change->table != NULL)
        free(change->pairs);
    rr_change_init(change);
}

rr_pair_t *rr_change_find(const rr_change_t *change, uint64_t at)
{
    if (change->table != NULL) {
        const uint32_t index = *slot_for(change, at);
        return index != 0 ? &change->pairs[index - 1] : NULL;
    }
    for (size_t i = change->count; i-- > 0;)
        if (change->pairs[i].at == at)
            return &change->pairs[i];
    return NULL;
}

bool rr_change_set(rr_change_t *change, uint64_t at, uint64_t payload)
{
    rr_pair_t *pair = change->filter & rr_change_bit(at) ? rr_change_find(change, at) : NULL;
    if (pair != NULL) {
        change->sum -= weight_of(*pair);
    } else {
        if (change->count == change->room &&
            (change->table == NULL || !make_room(change, 2 * change->room)))
            return false;
        if (change->table != NULL)
            *slot_for(change, at) = (uint32_t)change->count + 1;
        pair = &change->pairs[change->count++];
        change->filter |= rr_change_bit(at);
    }
    *pair = (rr_pair_t){at, payload};
    change->sum += weight_of((rr_pair_t){at, payload});
    return true;
}

bool rr_change_is_intact(const rr_change_t *change)
{
    uint64_t sum = 0, filter = 0;
    for (const rr_pair_t *pair = change->pairs; pair < change->pairs + change->count; pair++) {
        sum += weight_of(*pair);
        filter |= rr_change_bit(pair->at);
        if (change->table != NULL && rr_change_find(change, pair->at) != pair)
            return false;
    }
    return sum == change->sum && filter == change->filter;
}
