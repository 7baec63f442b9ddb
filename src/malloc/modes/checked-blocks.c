/* The table of blocks is an open-addressed hash table, rebuilt when it is 75% full. */
#include "malloc/modes/checked-blocks.h"

#include "os/memory.h"

enum {
    MIN_SLOTS = 1 << 12
};

typedef struct {
    rr_checked_block_t *slots;
    size_t length; /* a power of two, or 0 */
    size_t filled;
} table_t;

static table_t checked_blocks;

static size_t table_bytes(const table_t *table)
{
    return rr_align_up(table->length * sizeof *table->slots, rr_os_page_size());
}

/* The slot that holds `block`, or the empty one where it belongs. */
static rr_checked_block_t *slot_for(const table_t *table, const void *block)
{
    const uint64_t golden = UINT64_C(0x9E3779B97F4A7C15);
    size_t slot = (size_t)(((uintptr_t)block * golden) >> (64 - rr_log2(table->length)));
    while (table->slots[slot].block != NULL && table->slots[slot].block != block)
        slot = (slot + 1) & (table->length - 1);
    return &table->slots[slot];
}

rr_checked_block_t *rr_checked_find(const void *block)
{
    rr_checked_block_t *entry =
        checked_blocks.length != 0 ? slot_for(&checked_blocks, block) : NULL;
    return entry != NULL && entry->block != NULL ? entry : NULL;
}

rr_checked_block_t *rr_checked_next(rr_checked_block_t *entry)
{
    for (size_t slot = entry != NULL ? (size_t)(entry - checked_blocks.slots) + 1 : 0;
         slot < checked_blocks.length; slot++)
        if (checked_blocks.slots[slot].block != NULL)
            return &checked_blocks.slots[slot];
    return NULL;
}

static bool rebuild(void)
{
    table_t table = {.length = MIN_SLOTS};
    for (rr_checked_block_t *entry = NULL; (entry = rr_checked_next(entry)) != NULL;)
        table.filled += entry->state != RR_CHECKED_RELEASED;
    while (table.length < 2 * table.filled)
        table.length *= 2;
    table.slots = rr_os_map(table_bytes(&table));
    if (table.slots == NULL)
        return false;
    for (rr_checked_block_t *entry = NULL; (entry = rr_checked_next(entry)) != NULL;)
        if (entry->state != RR_CHECKED_RELEASED)
            *slot_for(&table, entry->block) = *entry;
    if (checked_blocks.slots != NULL)
        rr_os_unmap(checked_blocks.slots, table_bytes(&checked_blocks));
    checked_blocks = table;
    return true;
}

rr_checked_block_t *rr_checked_add(char *block)
{
    rr_checked_block_t *entry = rr_checked_find(block);
    if (entry != NULL)
        return entry;
    if (checked_blocks.filled >= checked_blocks.length / 4 * 3 && !rebuild())
        return NULL;
    checked_blocks.filled++;
    entry = slot_for(&checked_blocks, block);
    entry->block = block;
    return entry;
}
