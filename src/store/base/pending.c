/* Keeps the words that a change is going to store. */
#include "store/base/pending.h"

#include <stdlib.h>
#include <string.h>

enum {
    FIRST_ROOM = 256 /* a power of two */
};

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

rr_pair_t *rr_change_find_widely(const rr_change_t *change, uint64_t at)
{
    const uint32_t index = *slot_for(change, at);
    return index != 0 ? &change->pairs[index - 1] : NULL;
}

bool rr_change_add_widely(rr_change_t *change, rr_pair_t pair)
{
    if (change->count == change->room && !make_room(change, 2 * change->room))
        return false;
    *slot_for(change, pair.at) = (uint32_t)change->count + 1;
    change->pairs[change->count++] = pair;
    change->sum += rr_pair_weight(pair);
    change->filter = UINT64_MAX;
    return true;
}

bool rr_change_is_intact(const rr_change_t *change)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < change->count; i++)
        sum += rr_pair_weight(change->pairs[i]);
    for (size_t i = 0; change->table != NULL && i < change->count; i++)
        if (rr_change_find_widely(change, change->pairs[i].at) != &change->pairs[i])
            return false;
    return sum == change->sum;
}
