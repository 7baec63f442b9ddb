/* The table of a process's chunks. */
#include "protect/monitor/chunks.h"

#include "os/memory.h"

#include <string.h>

/* The start address is stored both here and in the chunk, to detect a flip in it. With a wrong
 * address, the monitor would arm another chunk's pages, and so hide their writes. */
typedef struct {
    uintptr_t start;
    rr_chunk_t *chunk;
} entry_t;

static size_t mapped_size(void)
{
    return rr_align_up(sizeof(rr_chunk_t), rr_os_page_size());
}

/* The index of the first entry that starts at or above `start`. */
static size_t search(const rr_array_t *chunks, uint64_t start)
{
    const entry_t *const entries = chunks->items;
    size_t low = 0, high = chunks->count;

    while (low < high) {
        const size_t middle = low + (high - low) / 2;

        if (entries[middle].start < start)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void drop_entries(rr_array_t *chunks, size_t first, size_t end)
{
    entry_t *const entries = chunks->items;

    if (first >= end)
        return;
    for (size_t i = first; i < end; i++)
        (void)rr_os_unmap(entries[i].chunk, mapped_size());
    memmove(entries + first, entries + end, (chunks->count - end) * sizeof *entries);
    chunks->count -= end - first;
}

/* A damaged entry may have made earlier searches miss pages that had to be forgotten, so all chunks
 * are dropped. */
rr_chunk_t *rr_chunks_next(rr_array_t *chunks, uint64_t address)
{
    const size_t index = search(chunks, address - address % RR_CHUNK_SIZE);
    const entry_t *const entries = chunks->items;

    if (index == chunks->count)
        return NULL;
    if (entries[index].chunk->start == entries[index].start)
        return entries[index].chunk;
    drop_entries(chunks, 0, chunks->count);
    return NULL;
}

rr_chunk_t *rr_chunks_get(rr_array_t *chunks, uintptr_t address)
{
    const uintptr_t start = rr_align_down(address, RR_CHUNK_SIZE);
    rr_chunk_t *chunk = rr_chunks_next(chunks, start);

    if (chunk != NULL && chunk->start == start)
        return chunk;
    const size_t index = search(chunks, start), count = chunks->count;
    if ((chunk = rr_os_map(mapped_size())) == NULL)
        return NULL;
    if (rr_array_add(chunks, sizeof(entry_t), 1) == NULL) {
        (void)rr_os_unmap(chunk, mapped_size());
        return NULL;
    }
    entry_t *const entries = chunks->items;
    memmove(entries + index + 1, entries + index, (count - index) * sizeof *entries);
    entries[index] = (entry_t){start, chunk};
    chunk->start = start;
    return chunk;
}

void rr_chunks_drop(rr_array_t *chunks, uint64_t start, uint64_t end)
{
    drop_entries(chunks, search(chunks, start), search(chunks, end));
}

void rr_chunk_forget(rr_chunk_t *chunk, size_t index)
{
    if (chunk->pages[index].state == RR_UNCOVERED)
        return;
    chunk->pages[index].state = RR_UNCOVERED;
    chunk->sums[index].guard = 0;
    chunk->is_fully_encoded = false;
}

void rr_chunks_forget(rr_array_t *chunks, uint64_t start, uint64_t end)
{
    for (rr_chunk_t *chunk = rr_chunks_next(chunks, start); chunk != NULL && chunk->start < end;
         chunk = rr_chunks_next(chunks, (uint64_t)chunk->start + RR_CHUNK_SIZE))
        for (size_t index = 0; index < RR_CHUNK_PAGES; index++)
            if (rr_chunk_address(chunk, index) >= start && rr_chunk_address(chunk, index) < end)
                rr_chunk_forget(chunk, index);
}
