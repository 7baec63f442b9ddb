/* The ledger is an open-addressed hash table, rebuilt when three quarters full. */
#include "malloc/modes/checked-blocks.h"

#include "os/memory.h"

enum {
    LEAST_SLOTS = 1 << 12
};

typedef struct {
    rr_entry_t *slots;
    size_t length; /* a power of two, or 0 */
    size_t filled;
} table_t;

static table_t ledger;

static size_t table_bytes(const table_t *table)
{
    return rr_align_up(table->length * sizeof *table->slots, rr_os_page_size());
}

/* The slot that holds `block`, or the empty one where it belongs. */
static rr_entry_t *slot_for(const table_t *table, const void *block)
{
    const uint64_t golden = UINT64_C(0x9E3779B97F4A7C15);
    size_t slot = (size_t)(((uintptr_t)block * golden) >> (64 - rr_log2(table->length)));
    while (table->slots[slot].block != NULL && table->slots[slot].block != block)
        slot = (slot + 1) & (table->length - 1);
    return &table->slots[slot];
}

rr_entry_t *rr_ledger_find(const void *block)
{
    rr_entry_t *entry = ledger.length != 0 ? slot_for(&ledger, block) : NULL;
    return entry != NULL && entry->block != NULL ? entry : NULL;
}

rr_entry_t *rr_ledger_next(rr_entry_t *entry)
{
    for (size_t slot = entry != NULL ? (size_t)(entry - ledger.slots) + 1 : 0; slot < ledger.length;
         slot++)
        if (ledger.slots[slot].block != NULL)
            return &ledger.slots[slot];
    return NULL;
}

static bool rebuild(void)
{
    table_t table = {.length = LEAST_SLOTS};
    for (rr_entry_t *entry = NULL; (entry = rr_ledger_next(entry)) != NULL;)
        table.filled += entry->state != RR_ENTRY_RELEASED;
    while (table.length < 2 * table.filled)
        table.length *= 2;
    table.slots = rr_os_map(table_bytes(&table));
    if (table.slots == NULL)
        return false;
    for (rr_entry_t *entry = NULL; (entry = rr_ledger_next(entry)) != NULL;)
        if (entry->state != RR_ENTRY_RELEASED)
            *slot_for(&table, entry->block) = *entry;
    if (ledger.slots != NULL)
        rr_os_unmap(ledger.slots, table_bytes(&ledger));
    ledger = table;
    return true;
}

rr_entry_t *rr_ledger_add(char *block)
{
    rr_entry_t *entry = rr_ledger_find(block);
    if (entry != NULL)
        return entry;
    if (ledger.filled >= ledger.length / 4 * 3 && !rebuild())
        return NULL;
    ledger.filled++;
    entry = slot_for(&ledger, block);
    entry->block = block;
    return entry;
}
