/* The hash table of a batch's pending words. */
#include "store/base/pending.h"

#include <stdlib.h>
#include <string.h>

enum {
    INITIAL_CAPACITY = 256 /* a power of two */
};

/* The slot of the pair for `at`, or else an empty slot. At least half of the slots are empty. */
static uint32_t *slot_for(const rr_change_t *change, uint64_t at)
{
    const size_t mask = 2 * change->capacity - 1;
    for (size_t i = (size_t)rr_store_hash_step(0, at);; i++) {
        uint32_t *slot = &change->table[i & mask];
        if (*slot == 0 || (*slot <= change->count && change->pairs[*slot - 1].at == at))
            return slot;
    }
}

static bool resize_table(rr_change_t *change, size_t capacity)
{
    rr_pair_t *pairs = calloc(capacity, sizeof *pairs + 2 * sizeof *change->table);
    if (pairs == NULL) {
        change->out_of_memory = true;
        return false;
    }
    memcpy(pairs, change->pairs, change->count * sizeof *pairs);
    if (change->table != NULL)
        free(change->pairs);
    change->pairs = pairs;
    change->table = (uint32_t *)(pairs + capacity);
    change->capacity = capacity;
    for (size_t i = 0; i < change->count; i++)
        *slot_for(change, pairs[i].at) = (uint32_t)i + 1;
    return true;
}

void rr_change_use_table(rr_change_t *change)
{
    resize_table(change, INITIAL_CAPACITY);
}

void rr_change_free(rr_change_t *change)
{
    if (change->table != NULL)
        free(change->pairs);
    rr_change_init(change);
}

rr_pair_t *rr_change_find_in_table(const rr_change_t *change, uint64_t at)
{
    const uint32_t index = *slot_for(change, at);
    return index != 0 ? &change->pairs[index - 1] : NULL;
}

bool rr_change_add_to_table(rr_change_t *change, rr_pair_t pair)
{
    if (change->count == change->capacity && !resize_table(change, 2 * change->capacity))
        return false;
    *slot_for(change, pair.at) = (uint32_t)change->count + 1;
    change->pairs[change->count++] = pair;
    change->sum += rr_pair_checksum(pair);
    change->filter = UINT64_MAX;
    return true;
}

bool rr_change_is_intact(const rr_change_t *change)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < change->count; i++)
        sum += rr_pair_checksum(change->pairs[i]);
    for (size_t i = 0; change->table != NULL && i < change->count; i++)
        if (rr_change_find_in_table(change, change->pairs[i].at) != &change->pairs[i])
            return false;
    return sum == change->sum;
}
