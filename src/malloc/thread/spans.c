/* Spans: runs cut into blocks of one small class, with a bit in the header for each free block.
 * A span is on its owner's shelf while it has blocks both free and in use. */
#include "malloc/thread/spans.h"

#include "malloc/arena/pages.h"
#include "malloc/base/misuse.h"
#include "malloc/thread/owner.h"
#include "malloc/thread/span-purge.h"
#include "os/memory.h"

enum {
    USUAL_MAX_SPAN = 64 << 10, /* below 128 KiB, up to which `reciprocal` divides exactly */
    DONORS_ASKED = 8,          /* for each new span, so that many threads do not slow it */
    DONOR_KEEPS = 32 << 10     /* free bytes of a class that a running thread is not asked for */
};

static void add_free_blocks(rr_shelf_t *shelf, ptrdiff_t change)
{
    RR_POKE(shelf->free_blocks, RR_PEEK(shelf->free_blocks) + (size_t)change);
}

static void set_fresh(rr_run_t *span, size_t index)
{
    span->fresh =
        index & (2 * RR_SPAN_BLOCKS - 1); /* the mask only tells the compiler that it fits */
    span->age = RR_SPAN_CHANGED;
}

/* An eighth of what the owner has of the class already, then on until little is left over. */
static size_t span_size(const rr_shelf_t *shelf, size_t block)
{
    const size_t page = rr_os_page_size();
    const size_t most = rr_min(USUAL_MAX_SPAN, block * RR_SPAN_BLOCKS);
    size_t size = rr_align_up(rr_max(block, rr_min(shelf->bytes / 8, most)), page);
    const size_t tolerance = rr_min(64, 1 + shelf->bytes / RR_PAGE / 2);
    while (size % block > size / tolerance && size + page < 2 * USUAL_MAX_SPAN)
        size += page;
    return size;
}

static void shelve(rr_owner_t *owner, rr_run_t *span)
{
    rr_shelf_t *shelf = &owner->shelves[span->size_class];
    RR_POKE(span->owner, owner);
    rr_map_enter(span->start, span->pages, span, rr_owner_tag(owner, span->size_class));
    rr_ring_append(&shelf->spans, span);
    shelf->bytes += rr_run_size(span);
    add_free_blocks(shelf, span->free_count);
}

static void unshelve(rr_shelf_t *shelf, rr_run_t *span)
{
    rr_ring_remove(&shelf->spans, span);
    shelf->bytes -= rr_run_size(span);
    add_free_blocks(shelf, -(ptrdiff_t)span->free_count);
}

static bool make_span(rr_owner_t *owner, size_t size_class)
{
    const size_t block = rr_class_sizes[size_class];
    const size_t size = span_size(&owner->shelves[size_class], block);
    /* A class's first span may well see no second block. */
    const bool trial = owner->shelves[size_class].bytes == 0 && size > rr_os_page_size();
    const rr_use_t use = trial ? RR_USE_SPARSE : RR_USE_DENSE;
    size_t dirty;
    rr_run_t *span = rr_pages_take(RR_RUN_SPAN, size, rr_os_page_size(), use, &dirty);
    if (span == NULL)
        return false;
    const size_t capacity = rr_min(size / block, RR_SPAN_BLOCKS);
    span->size_class = (uint8_t)size_class;
    span->reciprocal = (uint32_t)(UINT32_MAX / block + 1);
    span->capacity = span->free_count = (uint16_t)capacity;
    set_fresh(span, rr_min((dirty + block - 1) / block, capacity));
    for (size_t first = 0; first < capacity; first += 64)
        span->free_bits[first / 64] = UINT64_MAX >> (64 - rr_min(capacity - first, 64));
    shelve(owner, span);
    return true;
}

/* A vacant owner gives all. A running one gives a surplus that it has not drawn on since it was
 * last asked, which keeps busy threads from passing spans to and fro. */
static bool can_spare(rr_owner_t *donor, size_t size_class)
{
    rr_shelf_t *shelf = &donor->shelves[size_class];
    const size_t spare = RR_PEEK(shelf->free_blocks) * rr_class_sizes[size_class];
    if (spare == 0 || !RR_PEEK(donor->occupied))
        return spare != 0 && !donor->keeps_spans;
    if (spare <= DONOR_KEEPS)
        return false;
    if (RR_PEEK(shelf->unused))
        return true;
    RR_POKE(shelf->unused, true);
    return false;
}

static bool take_over_span(rr_owner_t *owner, rr_owner_t *donor, size_t size_class)
{
    if (!rr_lock_try(&donor->lock))
        return false;
    rr_run_t *span = donor->shelves[size_class].spans;
    if (span != NULL) {
        unshelve(&donor->shelves[size_class], span);
        shelve(owner, span);
    }
    rr_lock_release(&donor->lock);
    return span != NULL;
}

/* Looks among a few other owners for a part-used span, starting with the last that gave one. */
static bool adopt_span(rr_owner_t *owner, size_t size_class)
{
    rr_owner_t *const first = owner->donor != NULL ? owner->donor : &rr_nobody;
    rr_owner_t *donor = first;
    for (unsigned asked = 0; asked < DONORS_ASKED; asked++) {
        if (donor != owner && can_spare(donor, size_class) &&
            take_over_span(owner, donor, size_class)) {
            owner->donor = donor;
            return true;
        }
        donor = rr_owner_next(donor);
        if (donor == NULL)
            donor = &rr_nobody;
        if (donor == first)
            break;
    }
    owner->donor = donor;
    return false;
}

/* Takes the span's lowest `count` free blocks, and stores them downwards from below `to`. */
static void take_from_span(rr_run_t *span, void **to, size_t count)
{
    const size_t block = rr_class_sizes[span->size_class];
    void **const end = to - count;
    size_t index = 0;
    for (size_t word = 0; to != end; word++) {
        char *const base = span->start + word * 64 * block;
        uint64_t bits = span->free_bits[word];
        if (bits == UINT64_MAX && to - end >= 64) {
            for (size_t bit = 0; bit < 64; bit++)
                *--to = base + bit * block;
            index = word * 64 + 63;
            bits = 0;
        }
        for (; bits != 0 && to != end; bits &= bits - 1) {
            const size_t bit = (size_t)__builtin_ctzll(bits);
            *--to = base + bit * block;
            index = word * 64 + bit;
        }
        span->free_bits[word] = bits;
    }
    span->free_count = (uint16_t)(span->free_count - count);
    set_fresh(span, rr_max(span->fresh, index + 1));
}

size_t rr_spans_take(rr_owner_t *owner, size_t size_class, void **blocks, size_t want, bool *zero)
{
    rr_shelf_t *shelf = &owner->shelves[size_class];
    rr_hold(&owner->lock);
    if (shelf->spans == NULL && !adopt_span(owner, size_class) && !make_span(owner, size_class)) {
        rr_drop(&owner->lock);
        return 0;
    }
    const size_t count = rr_min(want, RR_PEEK(shelf->free_blocks));
    if (zero != NULL)
        *zero = shelf->spans->fresh + shelf->spans->free_count == shelf->spans->capacity;
    for (size_t left = count; left != 0;) {
        rr_run_t *span = shelf->spans;
        /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): the shelf holds `count` blocks */
        const size_t part = rr_min(left, span->free_count);
        take_from_span(span, blocks + left, part);
        left -= part;
        if (span->free_count == 0)
            rr_ring_remove(&shelf->spans, span);
    }
    add_free_blocks(shelf, -(ptrdiff_t)count);
    RR_POKE(shelf->unused, false);
    rr_drop(&owner->lock);
    return count;
}

/* A batch of frees in progress. */
typedef struct {
    rr_leaf_t *leaf; /* the last one used; blocks of a batch mostly share it */
    size_t emptied;  /* bytes of spans given back */
} batch_t;

/* Unlocks `held`, unless it is NULL, as a handler of SIGABRT may allocate. */
static RR_COLD _Noreturn void stop(rr_owner_t *held, rr_fault_t fault, const void *block,
                                   size_t size)
{
    if (held != NULL)
        rr_drop(&held->lock);
    rr_fault(fault, block, size);
}

RR_INLINE rr_run_t *span_of(batch_t *batch, rr_owner_t *held, const void *block)
{
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): the block's tag came from a leaf */
    if (RR_UNLIKELY(batch->leaf->key != rr_map_key(block)))
        batch->leaf = rr_map_leaf(block);
    /* It was in a span when it was freed, and a span only goes when all its blocks are free. */
    rr_run_t *span = RR_PEEK(batch->leaf->runs[rr_map_page(block)]);
    if (RR_UNLIKELY(span == NULL || span->state != RR_RUN_SPAN))
        stop(held, RR_FAULT_DOUBLE_FREE, block, 0);
    return span;
}

/* `block` lies in the span's pages. */
RR_INLINE void mark_free(rr_owner_t *held, rr_run_t *span, const char *block)
{
    /* The high half is the quotient; the low half is small only if nothing remains. */
    const uint64_t product = (uint64_t)(block - span->start) * span->reciprocal;
    const size_t index = (size_t)(product >> 32);
    if (RR_UNLIKELY((uint32_t)product >= span->reciprocal || index >= span->capacity))
        stop(held, RR_FAULT_INVALID_POINTER, block, 0);
    const uint64_t bits = span->free_bits[index / 64], marked = bits | UINT64_C(1) << index % 64;
    if (RR_UNLIKELY(marked == bits))
        stop(held, RR_FAULT_DOUBLE_FREE, block, rr_class_sizes[span->size_class]);
    span->free_bits[index / 64] = marked;
}

/* Tells the span's size. */
static RR_NOINLINE size_t give_span(rr_shelf_t *shelf, rr_run_t *span)
{
    const size_t size = rr_run_size(span);
    unshelve(shelf, span);
    rr_map_enter(span->start, span->pages, NULL, 0);
    rr_pages_give(span);
    return size;
}

/* Books `count` newly free blocks. */
RR_INLINE void settle(batch_t *batch, rr_owner_t *owner, rr_run_t *span, size_t count)
{
    rr_shelf_t *shelf = &owner->shelves[span->size_class];
    if (RR_UNLIKELY(span->free_count == 0))
        rr_ring_append(&shelf->spans, span);
    span->free_count = (uint16_t)(span->free_count + count);
    span->age = RR_SPAN_CHANGED;
    add_free_blocks(shelf, (ptrdiff_t)count);
    if (RR_UNLIKELY(span->free_count == span->capacity))
        batch->emptied += give_span(shelf, span);
}

RR_INLINE bool lies_in(const rr_run_t *span, const void *block)
{
    return (uintptr_t)block - (uintptr_t)span->start < rr_run_size(span);
}

/* Returns the blocks of one owner, whose lock is held. Moves the others to the front, and tells how
 * many those are. In a `streak`, neighbours mostly share a span, and are booked together; without
 * one, looking for that would only be mispredicted. */
RR_INLINE size_t give_to(batch_t *batch, rr_owner_t *owner, void **blocks, size_t count,
                         bool streak)
{
    void **other = blocks;
    for (void **at = blocks, **const end = blocks + count; at != end;) {
        rr_run_t *span = span_of(batch, owner, *at);
        if (RR_UNLIKELY(RR_PEEK(span->owner) != owner)) {
            *other++ = *at++;
            continue;
        }
        void **const first = at;
        do
            mark_free(owner, span, *at++);
        while (streak && at != end && lies_in(span, *at));
        settle(batch, owner, span, (size_t)(at - first));
    }
    return (size_t)(other - blocks);
}

size_t rr_spans_give(void **blocks, size_t count)
{
    batch_t batch = {rr_map_leaf(blocks[0]), 0};
    while (count != 0) {
        rr_run_t *span = span_of(&batch, NULL, blocks[0]);
        rr_owner_t *owner = RR_PEEK(span->owner);
        const bool streak = lies_in(span, blocks[count / 8]) && lies_in(span, blocks[count / 4]);
        const size_t block = rr_class_sizes[span->size_class];
        rr_hold(&owner->lock);
        const size_t left = streak ? give_to(&batch, owner, blocks, count, true)
                                   : give_to(&batch, owner, blocks, count, false);
        /* The first block's size stands for all. */
        const size_t returned = owner->returned + (count - left) * block;
        owner->returned = returned < RR_HOLLOW_NOTE_BYTES ? returned : 0;
        rr_drop(&owner->lock);
        if (returned >= RR_HOLLOW_NOTE_BYTES)
            rr_hollow_note(returned);
        count = left;
    }
    return batch.emptied;
}
