/* Walks a heap of the stopped target, and lists what it has in use. */
#include "cli/inject/extents.h"

#include "cli/inject/memory.h"
#include "heap/medium.h"
#include "os/lock.h"
#include "safe/layout.h"

#include <rrmm/heap.h>

#include <errno.h>

enum {
    WINDOW_WORDS = 2048 /* to copy these costs about as much as the system call itself */
};

typedef struct {
    rr_extent_list_t *list;
    const rr_target_t *target;
    const rr_candidate_t *heap;
    const rr_candidate_t *inner, *inner_end; /* later heaps, which may lie in its blocks */
    uint64_t last_word;                      /* visited */
    bool inherits;                           /* it uses priority inheritance */
    uint64_t window_offset;
    size_t window_size;
    uint64_t *window;
} walk_t;

static int load(void *context, uint64_t offset, uint64_t *payload)
{
    walk_t *walk = context;
    if (offset < walk->window_offset || offset >= walk->window_offset + walk->window_size) {
        const size_t size = rr_min(walk->heap->size - (size_t)offset, WINDOW_WORDS * RR_HEAP_WORD);
        walk->window_offset = offset;
        walk->window_size = rr_align_down(
            rr_target_read(walk->target, walk->heap->start + (uintptr_t)offset, walk->window, size),
            RR_HEAP_WORD);
        if (walk->window_size == 0)
            return EFAULT;
    }
    *payload =
        rr_guard_correct(walk->window[(offset - walk->window_offset) / RR_HEAP_WORD], offset);
    return *payload < RR_GUARD_LIMIT ? 0 : EBADMSG;
}

static void add(walk_t *walk, uintptr_t start, uintptr_t end, rr_use_t use)
{
    rr_extent_list_add(walk->list, start, end, walk->heap->start, use);
}

/* A heap inside the block is listed separately, and must not count twice. */
static void add_plain(walk_t *walk, uintptr_t start, uintptr_t end)
{
    for (; walk->inner < walk->inner_end && walk->inner->start < end; walk->inner++) {
        if (walk->inner->size != 0 && walk->inner->start >= start) {
            add(walk, start, walk->inner->start, RR_USE_PLAIN);
            start = walk->inner->start + walk->inner->size;
        }
    }
    add(walk, start, end, RR_USE_PLAIN);
}

/* Under priority inheritance a lock's word is the kernel's, and is outside the fault model. */
static void add_lock(walk_t *walk, uintptr_t start, uintptr_t end)
{
    if (RR_LOCK_SURVIVES_FLIPS && !walk->inherits)
        add(walk, start, end, RR_USE_BOOKKEEPING);
}

/* One whose info word is lost or being changed counts as a descriptor and check bits. */
static void add_safe(walk_t *walk, uintptr_t start, uintptr_t end)
{
    uintptr_t data = rr_min(start + RR_SAFE_DESCRIPTOR_SIZE, end), contents_end = data;
    uintptr_t trailer = end, trailer_end = end;
    uint64_t info;
    if (load(walk, start - walk->heap->start + RR_SAFE_INFO, &info) == 0 &&
        rr_safe_info_has_data(info)) {
        const unsigned number = rr_safe_info_code(info);
        const uint64_t size = rr_safe_info_size(info), footprint = rr_safe_footprint(number, size);
        if (footprint <= end - start) {
            data = start + (uintptr_t)rr_safe_data_offset(number, size);
            contents_end = data + (uintptr_t)size;
        }
        if (footprint <= end - start && number == RR_SAFE_TMR) {
            trailer_end = start + (uintptr_t)footprint;
            trailer = start + (uintptr_t)rr_safe_trailer(size);
        }
    }
    const uintptr_t lock = start + RR_SAFE_LOCK;
    add(walk, start, lock, RR_USE_BOOKKEEPING);
    add_lock(walk, lock, lock + RR_HEAP_WORD);
    add(walk, lock + RR_HEAP_WORD, data, RR_USE_BOOKKEEPING);
    add(walk, data, walk->list->contents_only ? contents_end : trailer, RR_USE_SAFE);
    add(walk, trailer, trailer_end, RR_USE_BOOKKEEPING);
    if (!walk->list->contents_only)
        add(walk, trailer_end, end, RR_USE_SAFE);
}

static int visit(void *context, uint64_t offset, uint64_t length, rr_range_kind_t kind)
{
    walk_t *walk = context;
    const uintptr_t start = walk->heap->start + (uintptr_t)offset, end = start + (uintptr_t)length;
    if (kind == RR_RANGE_PLAIN)
        add_plain(walk, start, end);
    else if (kind == RR_RANGE_SAFE)
        add_safe(walk, start, end);
    else if (kind == RR_RANGE_LOCK)
        add_lock(walk, start, end);
    else if (kind == RR_RANGE_BOOKKEEPING)
        add(walk, start, end, RR_USE_BOOKKEEPING);
    walk->last_word = offset + length - RR_HEAP_WORD;
    return 0;
}

void rr_extent_list_add_heap(rr_extent_list_t *list, const rr_target_t *target,
                             const rr_finder_t *finder, size_t index)
{
    const rr_candidate_t *heap = &finder->candidates[index];
    if (heap->size == 0)
        return;
    const rr_extent_list_t before = *list;
    uint64_t window[WINDOW_WORDS];
    walk_t walk = {.list = list,
                   .target = target,
                   .heap = heap,
                   .inner = heap + 1,
                   .inner_end = finder->candidates + finder->count,
                   .window = window};
    uint64_t flags;
    walk.inherits =
        load(&walk, RR_HEAP_FLAGS, &flags) == 0 && (flags & RRMM_HEAP_PRIORITY_INHERIT) != 0;
    const rr_medium_t medium = {.load = load, .context = &walk, .size = heap->size};
    /* A live heap's chain of blocks is valid at every instruction. So a broken chain is either
     * beyond repair, or left over in a buffer that has been reused. The last word is checked
     * because a stack overwrites it first. */
    uint64_t sentinel;
    if (rr_medium_walk(&medium, visit, &walk) != 0 || load(&walk, walk.last_word, &sentinel) != 0) {
        list->count = before.count;
        list->bytes = before.bytes;
        list->found_broken_heap = true;
    }
}
