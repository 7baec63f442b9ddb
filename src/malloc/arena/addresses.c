/* Maps address space for the arena, and unmaps what it no longer needs. While the lock is released,
 * a busy run reserves the range, so that threads which grow the arena at the same time get adjacent
 * addresses. */
#include "malloc/arena/addresses.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "malloc/arena/pagemap.h"
#include "malloc/arena/tuning.h"
#include "malloc/base/metadata.h"
#include "os/memory.h"

enum {
    MAX_STEP = 64 << 20,
    MIN_HOLE = 32 << 20,
    MIN_HOLE_IF_SCARCE = 256 << 10,
    MAX_RECLAIM_RATIO = 64, /* of a request's size to all mapped memory */
    MAX_HOLES = 512,        /* each uses one of the kernel's 65,530 mappings */
    METADATA_DIVISOR = 64   /* heap size / metadata size, for a heap of small blocks */
};

static struct {
    char *end;   /* the hint for the next mapping */
    bool scarce; /* a mapping has failed for lack of memory */
} addresses;

/* Rounds `size` up so that the range from `start` ends on a huge page boundary. */
static size_t round_to_huge_page(const char *start, size_t size)
{
    const size_t offset = (uintptr_t)start % RR_HUGE_PAGE;
    return rr_align_up(offset + size, RR_HUGE_PAGE) - offset;
}

static bool remap_hole(rr_run_t *hole, size_t size)
{
    rr_run_t *run = rr_free_extract(hole, hole->start, size);
    size = rr_run_size(run);
    rr_malloc_unlock(&rr_arena.lock);
    char *start = rr_backing_map_arena(run->start, size, false);
    if (start != NULL && start != run->start)
        rr_backing_unmap(start, size);
    rr_arena_lock();
    const bool taken = start != NULL && start != run->start;
    run = rr_arena_free(run, start == run->start ? RR_RUN_CLEAN : RR_RUN_HOLE);
    if (taken) /* other code has mapped the hole */
        rr_free_consume(run, rr_run_size(run));
    return start != NULL;
}

static bool add_at_top(size_t size)
{
    rr_run_t *run = rr_header_alloc();
    if (run == NULL)
        return false;
    char *const hint = addresses.end;
    char *const expected_end = addresses.end = hint != NULL ? hint + size : NULL;
    run->start = hint;
    run->pages = 0;
    run->state = RR_RUN_BUSY;
    rr_arena_link(run, NULL);
    const size_t extent = rr_arena_size() + size;
    rr_malloc_unlock(&rr_arena.lock);

    char *start = rr_backing_map_arena(hint, size, true);
    if (start != NULL && !rr_map_cover(start, size)) {
        rr_backing_unmap(start, size);
        start = NULL;
    }
    /* A program that retains memory by M_TRIM_THRESHOLD expects no mmap when it uses that memory,
     * so map the metadata now too. */
    if (start != NULL && RR_LOAD(rr_tuning.trim_threshold) >= extent)
        rr_meta_reserve(extent / METADATA_DIVISOR);

    rr_arena_lock();
    if (addresses.end == expected_end)
        addresses.end = start != NULL ? start + size : hint;
    if (start == NULL) {
        rr_arena_unlink(run);
        return false;
    }
    run->start = start;
    rr_run_set_size(run, size);
    rr_arena_free(run, RR_RUN_CLEAN);
    return true;
}

bool rr_addresses_extend(size_t size)
{
    const size_t pad =
        rr_align_down(rr_min(RR_LOAD(rr_tuning.top_pad), RR_RUN_MAX - size), rr_os_page_size());
    const size_t step = rr_max(size + pad, rr_min(rr_arena_size() / 4, MAX_STEP));
    rr_run_t *hole = rr_free_find(RR_RUN_HOLE, size);
    if (hole != NULL &&
        remap_hole(hole, rr_min(round_to_huge_page(hole->start, step), rr_run_size(hole))))
        return true;
    hole = rr_free_find(RR_RUN_HOLE, size);
    return (hole != NULL && remap_hole(hole, size)) ||
           add_at_top(round_to_huge_page(addresses.end, step)) || add_at_top(size);
}

static size_t min_hole(void)
{
    const size_t extent = rr_arena_size() + rr_arena.free[RR_RUN_HOLE].bytes;
    return rr_max(addresses.scarce ? MIN_HOLE_IF_SCARCE : MIN_HOLE, extent / MAX_HOLES);
}

static bool unmap(rr_run_t *run, size_t *budget)
{
    const rr_run_state_t state = run->state;
    rr_free_extract(run, run->start, rr_run_size(run));
    rr_malloc_unlock(&rr_arena.lock);
    rr_map_purge(run->start, rr_run_size(run), budget);
    const bool done = rr_backing_unmap(run->start, rr_run_size(run));
    rr_malloc_lock(&rr_arena.lock);
    rr_arena_free(run, done ? RR_RUN_HOLE : state);
    return done;
}

void rr_addresses_unmap_if_large(rr_run_t *run, size_t *budget)
{
    if (rr_run_size(run) >= min_hole())
        unmap(run, budget);
}

void rr_addresses_reclaim(size_t size)
{
    if (size / MAX_RECLAIM_RATIO > rr_max(rr_arena_size() + rr_arena.mapping_bytes, MAX_STEP))
        return;
    addresses.scarce = true;
    size_t unlimited = SIZE_MAX;
    for (rr_run_state_t state = RR_RUN_DIRTY; state <= RR_RUN_CLEAN; state++)
        for (rr_run_t *run;
             (run = rr_free_find(state, min_hole())) != NULL && unmap(run, &unlimited);)
            continue;
}
