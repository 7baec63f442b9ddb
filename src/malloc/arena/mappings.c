/* Huge blocks, each in a mapping of its own. */
#include "malloc/arena/mappings.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "malloc/arena/pagemap.h"
#include "malloc/arena/residency.h"

static void add_mapping(rr_run_t *run, char *start, size_t size)
{
    run->start = start;
    rr_run_set_size(run, size);
    rr_map_set(start, run, 0);
    rr_ring_append(&rr_arena.mappings, run);
    rr_arena.mapping_bytes += size;
    rr_arena.large_blocks++;
    rr_arena_update_peak();
}

/* Call it before the range is unmapped, since another thread may then map it at once. */
static void remove_mapping(rr_run_t *run)
{
    rr_map_set(run->start, NULL, 0);
    rr_ring_remove(&rr_arena.mappings, run);
    rr_arena.mapping_bytes -= rr_run_size(run);
    rr_arena.large_blocks--;
}

rr_run_t *rr_mapping_alloc(size_t size, size_t alignment)
{
    char *start = rr_backing_map_block(size, alignment);
    if (start == NULL)
        return NULL;
    const bool covered = rr_map_cover(start, 1);
    rr_arena_lock();
    rr_run_t *run = covered ? rr_header_alloc() : NULL;
    if (run != NULL) {
        run->state = RR_RUN_MAPPING;
        add_mapping(run, start, size);
        rr_residency_after_mapping(size);
    }
    rr_malloc_unlock(&rr_arena.lock);
    if (run == NULL)
        rr_backing_unmap(start, size);
    return run;
}

void rr_mapping_free(rr_run_t *run)
{
    char *start = run->start;
    const size_t size = rr_run_size(run);
    rr_malloc_lock(&rr_arena.lock);
    remove_mapping(run);
    rr_header_free(run);
    rr_malloc_unlock(&rr_arena.lock);
    if (!rr_backing_unmap(start, size))
        rr_backing_purge(start, size);
}

bool rr_mapping_resize(rr_run_t *run, size_t size)
{
    /* A move cannot be undone, so allocate the leaf that the new address may need first. */
    rr_leaf_t *leaf = rr_map_alloc_leaf();
    rr_malloc_lock(&rr_arena.lock);
    remove_mapping(run);
    rr_malloc_unlock(&rr_arena.lock);
    char *start = rr_backing_remap(run->start, rr_run_size(run), size, leaf != NULL);
    if (leaf != NULL)
        rr_map_cover_with(start != NULL ? start : run->start, leaf);
    rr_malloc_lock(&rr_arena.lock);
    if (start != NULL)
        add_mapping(run, start, size);
    else
        add_mapping(run, run->start, rr_run_size(run));
    rr_malloc_unlock(&rr_arena.lock);
    return start != NULL;
}
