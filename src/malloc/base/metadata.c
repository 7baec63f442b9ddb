/* Allocates the allocator's own metadata, by bump allocation from mappings that are never
 * unmapped. */
#include "malloc/base/metadata.h"

#include "os/memory.h"
#include "os/pagemap.h"

typedef struct chunk {
    struct chunk *next;
    size_t size;
} chunk_t;

enum {
    MIN_CHUNK = 256 << 10,
    MAX_CHUNK = 16 << 20,
    ARRAY_ORDERS = 16
};

static struct {
    rr_lock_t lock;
    chunk_t *chunks; /* the newest first */
    size_t used;     /* bytes used of the newest chunk */
    size_t mapped;
    void **arrays[ARRAY_ORDERS]; /* free lists, by log2 of the length; element 0 is the link */
} meta;

static bool has_room(size_t size)
{
    return meta.chunks != NULL && size <= meta.chunks->size - meta.used;
}

/* Releases the lock around system calls. False if out of memory. */
static bool add_chunk(size_t need)
{
    const size_t page = rr_os_page_size();
    const size_t min = rr_align_up(need + RR_CACHE_LINE, page);
    const size_t preferred =
        rr_align_up(rr_min(rr_max(meta.mapped / 2, MIN_CHUNK), MAX_CHUNK), page);
    /* A large request, such as a leaf of the page map, leaves room for small ones too. */
    size_t size = rr_max(min + MIN_CHUNK, preferred);
    rr_malloc_unlock(&meta.lock);
    chunk_t *chunk = rr_os_map(size);
    if (chunk == NULL)
        chunk = rr_os_map(size = min);
    /* No huge pages, as much of a chunk is never written. */
    if (chunk != NULL)
        rr_os_advise_huge(chunk, size, false);
    rr_malloc_lock(&meta.lock);
    if (chunk == NULL)
        return false;
    if (has_room(need)) { /* another thread has added a chunk meanwhile */
        rr_malloc_unlock(&meta.lock);
        rr_os_unmap(chunk, size);
        rr_malloc_lock(&meta.lock);
        return true;
    }
    *chunk = (chunk_t){meta.chunks, size};
    meta.chunks = chunk;
    meta.used = RR_CACHE_LINE;
    meta.mapped += size;
    return true;
}

static bool make_room(size_t size)
{
    while (!has_room(size))
        if (!add_chunk(size))
            return false;
    return true;
}

void rr_meta_reserve(size_t size)
{
    rr_malloc_lock(&meta.lock);
    make_room(size);
    rr_malloc_unlock(&meta.lock);
}

void *rr_meta_alloc(size_t size)
{
    size = rr_align_up(size, RR_CACHE_LINE);
    void *memory = NULL;
    rr_malloc_lock(&meta.lock);
    if (make_room(size)) {
        memory = (char *)meta.chunks + meta.used;
        meta.used += size;
    }
    rr_malloc_unlock(&meta.lock);
    return memory;
}

void **rr_meta_alloc_array(size_t count)
{
    rr_malloc_lock(&meta.lock);
    void **array = meta.arrays[rr_log2(count)];
    if (array != NULL)
        meta.arrays[rr_log2(count)] = array[0];
    rr_malloc_unlock(&meta.lock);
    return array != NULL ? array : rr_meta_alloc(count * sizeof *array);
}

void rr_meta_free_array(void **array, size_t count)
{
    rr_malloc_lock(&meta.lock);
    array[0] = meta.arrays[rr_log2(count)];
    meta.arrays[rr_log2(count)] = array;
    rr_malloc_unlock(&meta.lock);
}

size_t rr_meta_mapped(void)
{
    return meta.mapped;
}

size_t rr_meta_resident(void)
{
    size_t resident = 0;
    rr_malloc_lock(&meta.lock);
    const chunk_t *chunk = meta.chunks;
    rr_malloc_unlock(&meta.lock);
    for (; chunk != NULL; chunk = chunk->next)
        resident += rr_os_resident(chunk, chunk->size);
    return resident;
}

void rr_meta_locks(rr_lock_fn *action)
{
    action(&meta.lock);
}
