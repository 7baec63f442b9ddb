/* Spans: runs divided into blocks of one small class, with a bit in the header for each free block.
 * A span is in its owner's span list while it has both free and allocated blocks. */
#include "malloc/thread/spans.h"

#include "malloc/arena/pages.h"
#include "malloc/base/misuse.h"
#include "malloc/thread/owner.h"
#include "os/memory.h"

#include <string.h>

enum {
    NORMAL_MAX_SPAN = 64 << 10, /* always below 128 KiB, the range of `clean_pages` */
    REPORT_BYTES = 1 << 20,     /* of freed blocks; less is not worth the arena lock */
    STEAL_ATTEMPTS = 8,         /* owners tried per new span, so that many threads do not slow it */
    STEAL_THRESHOLD = 8 << 10   /* free bytes per class that a running thread keeps */
};

RR_INLINE void add_free_blocks(rr_owner_t *owner, size_t size_class, ptrdiff_t change)
{
    rr_span_list_t *list = &owner->span_lists[size_class];
    RR_STORE(list->free_blocks, RR_LOAD(list->free_blocks) + (size_t)change);
    RR_STORE(owner->span_free_bytes,
             RR_LOAD(owner->span_free_bytes) + (size_t)change * rr_class_sizes[size_class]);
}

static void set_first_untouched(rr_run_t *span, size_t index)
{
    /* The mask only tells the compiler that it fits. */
    span->first_untouched = index & (2 * RR_SPAN_MAX_BLOCKS - 1);
}

/* The smallest multiple of a page, from `size` up, whose unusable tail is at most 1 /
 * `waste_divisor` of it. */
static size_t size_with_low_waste(size_t size, size_t block, size_t waste_divisor)
{
    const size_t page = rr_os_page_size();
    size = rr_align_up(rr_max(size, block), page);
    while (size % block > size / waste_divisor && size + page < 2 * NORMAL_MAX_SPAN)
        size += page;
    return size;
}

/* A new span is about 1/8 of the owner's spans of that class. The more the owner has, the smaller
 * the unusable tail must be, down to none. */
static size_t span_size(const rr_span_list_t *list, size_t block)
{
    const size_t page = rr_os_page_size();
    const size_t max = rr_min(NORMAL_MAX_SPAN, block * rr_span_max_blocks());
    const size_t size = rr_align_up(rr_min(list->bytes / 8, max), page);
    const size_t exact = block / rr_min(block & -block, page) * page;
    return size >= exact
               ? size - size % exact
               : size_with_low_waste(size, block, rr_min(64, 1 + list->bytes / RR_PAGE / 2));
}

static void add_span(rr_owner_t *owner, rr_run_t *span)
{
    rr_span_list_t *list = &owner->span_lists[span->size_class];
    RR_STORE(span->owner, owner);
    rr_map_set_range(span->start, span->pages, span, rr_owner_tag(owner, span->size_class));
    rr_ring_append(&list->spans, span);
    list->bytes += rr_run_size(span);
    list->blocks += span->capacity;
    add_free_blocks(owner, span->size_class, span->free_count);
}

static void remove_span(rr_owner_t *owner, rr_run_t *span)
{
    rr_span_list_t *list = &owner->span_lists[span->size_class];
    rr_ring_remove(&list->spans, span);
    list->bytes -= rr_run_size(span);
    list->blocks -= span->capacity;
    add_free_blocks(owner, span->size_class, -(ptrdiff_t)span->free_count);
}

/* Releases the owner's lock meanwhile, as the arena may make system calls. */
static bool make_span(rr_owner_t *owner, size_t size_class)
{
    const size_t block = rr_class_sizes[size_class];
    const size_t size = span_size(&owner->span_lists[size_class], block);
    /* A class's first span may never have more than one block in use. */
    const bool dense = owner->span_lists[size_class].bytes != 0 || size == rr_os_page_size();
    size_t dirty;
    rr_malloc_unlock(&owner->lock);
    rr_run_t *span = rr_pages_alloc_span(size, size_with_low_waste(0, block, 8), dense, &dirty);
    rr_malloc_lock(&owner->lock);
    if (span == NULL)
        return false;
    const size_t capacity = rr_min(rr_run_size(span) / block, rr_span_max_blocks());
    span->size_class = (uint8_t)size_class;
    span->events = RR_SPAN_HAD_ALLOC;
    span->capacity = span->free_count = (uint16_t)capacity;
    set_first_untouched(span, rr_min((dirty + block - 1) / block, capacity));
    for (size_t first = 0; first < capacity; first += 64)
        span->free_bits[first / 64] = UINT64_MAX >> (64 - rr_min(capacity - first, 64));
    add_span(owner, span);
    /* Other threads may have added spans to the list meanwhile. Put this one first, so that it is
     * allocated from at once: a span with no block in use would never be freed. */
    owner->span_lists[size_class].spans = span;
    return true;
}

/* Any span of a vacant owner may be stolen. A running thread loses only a surplus that it has not
 * allocated from since the last attempt, so that busy threads do not steal back and forth. */
static bool can_steal_from(rr_owner_t *victim, size_t size_class)
{
    rr_span_list_t *list = &victim->span_lists[size_class];
    const size_t free_bytes = RR_LOAD(list->free_blocks) * rr_class_sizes[size_class];
    if (free_bytes == 0 || !RR_LOAD(victim->occupied))
        return free_bytes != 0 && !victim->keeps_spans;
    if (free_bytes <= STEAL_THRESHOLD)
        return false;
    if (RR_LOAD(list->unused))
        return true;
    RR_STORE(list->unused, true);
    return false;
}

static bool steal_from(rr_owner_t *owner, rr_owner_t *victim, size_t size_class)
{
    if (!rr_lock_try(&victim->lock))
        return false;
    rr_run_t *span = victim->span_lists[size_class].spans;
    if (span != NULL) {
        remove_span(victim, span);
        add_span(owner, span);
    }
    rr_lock_release(&victim->lock);
    return span != NULL;
}

/* Tries to steal a partly used span from a few other owners, starting where the last search
 * ended. */
static bool steal_span(rr_owner_t *owner, size_t size_class)
{
    rr_owner_t *const first = owner->victim != NULL ? owner->victim : &rr_shared_owner;
    rr_owner_t *victim = first;
    for (unsigned attempts = 0; attempts < STEAL_ATTEMPTS; attempts++) {
        if (victim != owner && can_steal_from(victim, size_class) &&
            steal_from(owner, victim, size_class)) {
            owner->victim = victim;
            return true;
        }
        victim = rr_owner_next(victim);
        if (victim == NULL)
            victim = &rr_shared_owner;
        if (victim == first)
            break;
    }
    owner->victim = victim;
    return false;
}

/* Allocates the span's lowest `count` free blocks, and stores them downwards from below `to`. */
static void alloc_from_span(rr_run_t *span, void **to, size_t count)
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
    set_first_untouched(span, rr_max(span->first_untouched, index + 1));
    span->events |= RR_SPAN_HAD_ALLOC;
    if (span->clean_pages != 0) /* no block below the last one is free now */
        span->clean_pages &=
            ~rr_span_page_mask(0, rr_align_up((index + 1) * block, rr_os_page_size()));
}

size_t rr_spans_alloc(rr_owner_t *owner, size_t size_class, void **blocks, size_t want, bool *zero)
{
    rr_span_list_t *list = &owner->span_lists[size_class];
    rr_malloc_lock(&owner->lock);
    if (list->spans == NULL && !steal_span(owner, size_class) && !make_span(owner, size_class)) {
        rr_malloc_unlock(&owner->lock);
        return 0;
    }
    const size_t count = rr_min(want, RR_LOAD(list->free_blocks));
    if (zero != NULL)
        *zero = list->spans->first_untouched + list->spans->free_count == list->spans->capacity;
    for (size_t left = count; left != 0;) {
        rr_run_t *span = list->spans;
        /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): the list holds `count` blocks */
        const size_t part = rr_min(left, span->free_count);
        alloc_from_span(span, blocks + left, part);
        left -= part;
        if (span->free_count == 0)
            rr_ring_remove(&list->spans, span);
    }
    add_free_blocks(owner, size_class, -(ptrdiff_t)count);
    RR_STORE(list->unused, false);
    rr_malloc_unlock(&owner->lock);
    return count;
}

/* A batch of frees in progress. */
typedef struct {
    rr_leaf_t *leaf; /* the last one used; blocks of a batch mostly share it */
    rr_run_t *empty; /* spans for the arena, once the owner is unlocked; linked through `next` */
    size_t emptied;  /* their bytes */
} batch_t;

/* Unlocks `locked`, unless it is NULL, as a handler of SIGABRT may allocate. */
static RR_COLD _Noreturn void unlock_and_abort(rr_owner_t *locked, rr_misuse_t misuse,
                                               const void *block, size_t size)
{
    if (locked != NULL)
        rr_malloc_unlock(&locked->lock);
    rr_abort_on_cached_misuse(misuse, block, size);
}

RR_INLINE rr_run_t *span_of(batch_t *batch, rr_owner_t *locked, const void *block)
{
    /* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): the block's tag came from a leaf */
    if (RR_UNLIKELY(batch->leaf->key != rr_map_key(block)))
        batch->leaf = rr_map_leaf(block);
    /* It was in a span when it was freed, and a span only goes when all its blocks are free. */
    rr_run_t *span = RR_LOAD(batch->leaf->runs[rr_map_page(block)]);
    if (RR_UNLIKELY(span == NULL || span->state != RR_RUN_SPAN))
        unlock_and_abort(locked, RR_MISUSE_DOUBLE_FREE, block, 0);
    return span;
}

/* `block` lies in the span's pages. */
RR_INLINE void mark_free(rr_owner_t *locked, rr_run_t *span, const char *block)
{
    /* Division by the reciprocal: the high half is the quotient, and the low half is below the
     * reciprocal only if the remainder is 0. */
    const uint32_t reciprocal = rr_class_reciprocals[span->size_class];
    const uint64_t product = (uint64_t)(block - span->start) * reciprocal;
    const size_t index = (size_t)(product >> 32);
    if (RR_UNLIKELY((uint32_t)product >= reciprocal || index >= span->capacity))
        unlock_and_abort(locked, RR_MISUSE_INVALID_POINTER, block, 0);
    const uint64_t bits = span->free_bits[index / 64], marked = bits | UINT64_C(1) << index % 64;
    if (RR_UNLIKELY(marked == bits))
        unlock_and_abort(locked, RR_MISUSE_DOUBLE_FREE, block, rr_class_sizes[span->size_class]);
    span->free_bits[index / 64] = marked;
}

static RR_NOINLINE void remove_empty_span(batch_t *batch, rr_owner_t *owner, rr_run_t *span)
{
    remove_span(owner, span);
    rr_map_set_range(span->start, span->pages, NULL, 0);
    RR_STORE(span->owner, NULL);
    span->next = batch->empty;
    batch->empty = span;
    batch->emptied += rr_run_size(span);
}

/* Accounts for `count` blocks that were just marked free. */
RR_INLINE void account_freed(batch_t *batch, rr_owner_t *owner, rr_run_t *span, size_t count)
{
    rr_span_list_t *list = &owner->span_lists[span->size_class];
    if (RR_UNLIKELY(span->free_count == 0))
        rr_ring_append(&list->spans, span);
    span->free_count = (uint16_t)(span->free_count + count);
    span->events |= RR_SPAN_HAD_FREE;
    add_free_blocks(owner, span->size_class, (ptrdiff_t)count);
    if (RR_UNLIKELY(span->free_count == span->capacity))
        remove_empty_span(batch, owner, span);
}

RR_INLINE bool lies_in(const rr_run_t *span, const void *block)
{
    return (uintptr_t)block - (uintptr_t)span->start < rr_run_size(span);
}

/* Frees the blocks that belong to `owner`, whose lock is held. Moves the others to the front, and
 * returns their number. If `clustered`, consecutive blocks mostly share a span and are accounted
 * together; otherwise that test would only cause branch mispredictions. */
RR_INLINE size_t free_to_owner(batch_t *batch, rr_owner_t *owner, void **blocks, size_t count,
                               bool clustered)
{
    void **other = blocks;
    for (void **at = blocks, **const end = blocks + count; at != end;) {
        rr_run_t *span = span_of(batch, owner, *at);
        if (RR_UNLIKELY(RR_LOAD(span->owner) != owner)) {
            *other++ = *at++;
            continue;
        }
        void **const first = at;
        do
            mark_free(owner, span, *at++);
        while (clustered && at != end && lies_in(span, *at));
        account_freed(batch, owner, span, (size_t)(at - first));
    }
    return (size_t)(other - blocks);
}

size_t rr_spans_free(void **blocks, size_t count)
{
    batch_t batch = {rr_map_leaf(blocks[0]), NULL, 0};
    size_t report = 0;
    while (count != 0) {
        rr_run_t *span = span_of(&batch, NULL, blocks[0]);
        rr_owner_t *owner = RR_LOAD(span->owner);
        const bool clustered = lies_in(span, blocks[count / 8]) && lies_in(span, blocks[count / 4]);
        const size_t block = rr_class_sizes[span->size_class];
        rr_malloc_lock(&owner->lock);
        const size_t left = clustered ? free_to_owner(&batch, owner, blocks, count, true)
                                      : free_to_owner(&batch, owner, blocks, count, false);
        /* An estimate: it assumes that all blocks have the first one's size. */
        const size_t returned = owner->returned + (count - left) * block;
        owner->returned = returned < REPORT_BYTES ? returned : 0;
        report += returned - owner->returned;
        rr_malloc_unlock(&owner->lock);
        count = left;
    }
    if (batch.empty != NULL || report != 0)
        rr_pages_free_spans(batch.empty, report);
    return batch.emptied;
}

/* Locks and returns a span's owner; NULL if the run has none. */
static rr_owner_t *lock_owner(rr_run_t *span)
{
    for (rr_owner_t *owner; (owner = RR_LOAD(span->owner)) != NULL;) {
        rr_malloc_lock(&owner->lock);
        if (RR_LOAD(span->owner) == owner)
            return owner;
        rr_malloc_unlock(&owner->lock);
    }
    return NULL;
}

static bool all_free(const rr_run_t *span, size_t first, size_t end)
{
    for (; first < end; first = rr_align_up(first + 1, 64)) {
        const size_t count = rr_min(end - first, 64 - first % 64);
        if (~span->free_bits[first / 64] >> first % 64 << (64 - count) != 0)
            return false;
    }
    return true;
}

/* The pages that hold only free blocks, as a mask like `clean_pages`. */
static uint32_t free_pages(const rr_run_t *span)
{
    const size_t block = rr_class_sizes[span->size_class], page = rr_os_page_size();
    uint32_t pages = 0;
    for (size_t at = 0; at < rr_run_size(span); at += page)
        if (all_free(span, at / block, rr_min((at + page - 1) / block + 1, span->capacity)))
            pages |= rr_span_page_mask(at, at + page);
    return pages;
}

bool rr_spans_isolate(rr_run_t *span, unsigned skip_events, rr_isolated_t *isolated)
{
    rr_owner_t *owner = lock_owner(span);
    if (owner == NULL)
        return false;
    const bool eligible = span->free_count != 0 && (span->events & skip_events) == 0;
    span->events = 0;
    isolated->pages = eligible ? free_pages(span) & ~span->clean_pages : 0;
    if (isolated->pages != 0) {
        const size_t bytes = (span->capacity + 63U) / 64 * sizeof *span->free_bits;
        memcpy(isolated->bits, span->free_bits, bytes);
        memset(span->free_bits, 0, bytes);
        isolated->count = span->free_count;
        rr_ring_remove(&owner->span_lists[span->size_class].spans, span);
        add_free_blocks(owner, span->size_class, -(ptrdiff_t)span->free_count);
        span->free_count = 0;
        set_first_untouched(span, span->capacity);
        /* Saved, so that blocks that are freed and allocated meanwhile do not change it. */
        isolated->clean_pages = span->clean_pages;
        span->clean_pages = 0;
    }
    rr_malloc_unlock(&owner->lock);
    return isolated->pages != 0;
}

void rr_spans_put_back(rr_run_t *span, const rr_isolated_t *isolated)
{
    batch_t batch = {0};
    rr_owner_t *owner = lock_owner(span);
    for (size_t word = 0; word * 64 < span->capacity; word++) {
        const uint64_t twice = span->free_bits[word] & isolated->bits[word];
        const size_t block = rr_class_sizes[span->size_class];
        if (twice != 0)
            unlock_and_abort(owner, RR_MISUSE_DOUBLE_FREE,
                             span->start + (word * 64 + (size_t)__builtin_ctzll(twice)) * block,
                             block);
        span->free_bits[word] |= isolated->bits[word];
    }
    span->clean_pages = isolated->clean_pages | isolated->pages;
    account_freed(&batch, owner, span, isolated->count);
    rr_malloc_unlock(&owner->lock);
    if (batch.empty != NULL)
        rr_pages_free_spans(batch.empty, 0);
}
