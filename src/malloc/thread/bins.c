/* The slow paths of a thread's cache: sizing, refilling and flushing its bins and remote frees.
 *
 * No other thread can use a cached block, and it pins its span: the span cannot be freed. So every
 * bin starts with a limit of 0. The limit grows when the thread misses after flushing blocks of
 * that class, and shrinks when the thread only frees, or seldom uses the bin.
 *
 * A bin grows up to its normal limit, which is enough for allocations and frees in random order. It
 * exceeds that only for a burst: when more blocks than that were flushed with no miss in between,
 * the limit rises by each of them that the thread allocates again.
 *
 * Before the arena takes new pages for a thread, the thread flushes its bins, whose blocks may pin
 * the pages that it needs. Each such flush is charged against the thread's cache hits, which bounds
 * the fraction of time spent on it. */
#include "malloc/thread/bins.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/pages.h"
#include "malloc/base/metadata.h"
#include "malloc/base/misuse.h"
#include "malloc/thread/spans.h"

#include <string.h>

enum {
    BATCH_BLOCKS = 128,     /* a refill fetches at most this many blocks, */
    BATCH_BYTES = 16 << 10, /* and this many bytes */
    FIRST_BYTES = 512,      /* a bin's limit after its first miss */
    SMALL_BIN_BYTES = 256 << 10,
    RUN_BIN_BYTES = 2 << 20,
    MIN_SLOTS = 8,

    BASE_BUDGET = 128 << 10, /* for all of a thread's bins, before misses add to it */
    MAX_EXTRA_BUDGET = 4 << 20,
    /* Each hit subtracts a byte, so the budget grows only while misses are frequent. */
    BUDGET_PER_MISS = 2 << 10,
    MAX_PREDICTED_MISSES = 16, /* the most misses that one miss is counted as */
    /* In a thread that is over budget, a GC shrinks a bin whose limit in bytes is at least this
     * times its fraction of the hits. */
    GC_BYTES_FOR_ALL_HITS = 256 << 20,
    /* What a thread's bins hold beyond PRIVATE_BUDGET counts against GLOBAL_BUDGET, which all
     * threads share. That bounds the memory cached by many idle threads. */
    PRIVATE_BUDGET = 256 << 10,
    GLOBAL_BUDGET = 20 << 20,
    BURST_BUDGET = GLOBAL_BUDGET - MAX_EXTRA_BUDGET, /* the rest is kept for normal limits */
    MAX_BURST_BYTES = 2 * BURST_BUDGET, /* too little of a larger burst would stay cached */

    MIN_BURST_BLOCKS = 4,

    GC_INTERVAL = 256,
    GC_TICKS_OVER_BUDGET = 4,

    /* The cost of rr_cache_flush_before_growth, in small blocks flushed and refilled. */
    SLOW_PATH_COST = 64,    /* of a miss, or of freeing a run */
    MAX_FLUSH_COST = 16384, /* at this cost, a call skips the remaining, smaller classes */
    HITS_PER_COST = 16,
    MAX_SAVED_HITS = 1 << 20, /* unspent hits beyond this are forgotten */

    /* A flush that empties spans of this many times its own size was pinning too much. */
    PINNING_RATIO = 16,
    MAX_REMOTE_BYTES = RR_REMOTE_BLOCKS * RR_REMOTE_MIN_COST
};

/* Relaxed: a race can only exceed the global budget slightly. */
static _Atomic size_t global_budget_used;

static size_t batch_size(size_t size_class)
{
    return rr_min(BATCH_BYTES / rr_class_sizes[size_class], BATCH_BLOCKS);
}

static size_t normal_limit(size_t size_class)
{
    const uint32_t bytes = size_class < RR_FIRST_RUN_CLASS ? SMALL_BIN_BYTES : RUN_BIN_BYTES;
    return rr_min(bytes / rr_class_sizes[size_class], RR_BIN_MAX_DEPTH);
}

/* The caller has already stored the blocks in the slots. */
static void set_depth(rr_bin_t *bin, size_t depth)
{
    bin->top = depth != 0 ? bin->slots[depth] : NULL;
    RR_STORE(bin->state, RR_LOAD(bin->state) - rr_bin_depth(bin) + depth);
}

static void set_total_limit(rr_owner_t *owner, size_t total_limit)
{
    const size_t change =
        rr_max(total_limit, PRIVATE_BUDGET) - rr_max(owner->total_limit, PRIVATE_BUDGET);
    if (change != 0)
        atomic_fetch_add_explicit(&global_budget_used, change, memory_order_relaxed);
    owner->total_limit = total_limit;
}

static size_t saturating_sub(size_t value, size_t amount)
{
    return value - rr_min(value, amount);
}

/* The bytes by which the thread's bins may grow before the global budget's use reaches `max`. */
static size_t global_budget_left(const rr_owner_t *owner, size_t max)
{
    return saturating_sub(PRIVATE_BUDGET, owner->total_limit) +
           saturating_sub(max, RR_LOAD(global_budget_used));
}

/* The same, also within the thread's own budget, which does not count bursts. */
static size_t budget_left(const rr_owner_t *owner)
{
    return rr_min(
        saturating_sub(BASE_BUDGET + owner->extra_budget, owner->total_limit - owner->burst_limit),
        global_budget_left(owner, GLOBAL_BUDGET));
}

/* `limit` must be at least the bin's depth, and fit in its slots. */
static void set_limit(rr_owner_t *owner, size_t size_class, size_t limit)
{
    rr_bin_t *bin = &owner->bins[size_class];
    set_total_limit(owner,
                    owner->total_limit + (limit - (size_t)bin->limit) * rr_class_sizes[size_class]);
    const size_t max = normal_limit(size_class);
    owner->burst_limit +=
        (saturating_sub(limit, max) - saturating_sub(bin->limit, max)) * rr_class_sizes[size_class];
    bin->limit = (uint16_t)limit;
}

/* Raises an empty bin's limit towards `limit`, by `bytes` at most, if there is memory for that. */
static void raise_by(rr_owner_t *owner, size_t size_class, size_t limit, size_t bytes)
{
    rr_bin_t *bin = &owner->bins[size_class];
    rr_sizing_t *sizing = &owner->sizing[size_class];
    limit = rr_min(limit, bin->limit + bytes / rr_class_sizes[size_class]);
    if (limit <= bin->limit)
        return;
    if (limit >= sizing->length) {
        const size_t length = rr_max((size_t)2 << rr_log2(limit), MIN_SLOTS);
        void **slots = rr_meta_alloc_array(length);
        if (slots == NULL)
            return;
        if (bin->slots != NULL)
            rr_meta_free_array(bin->slots, sizing->length);
        slots[0] = NULL;
        bin->slots = slots;
        sizing->length = (uint16_t)length;
        if (rr_root.has_marks)
            RR_STORE(bin->state, RR_LOAD(bin->state) | RR_BIN_HARDENED);
    }
    set_limit(owner, size_class, limit);
}

static void raise_limit(rr_owner_t *owner, size_t size_class, size_t limit)
{
    if (limit > owner->bins[size_class].limit)
        raise_by(owner, size_class, limit, budget_left(owner));
}

/* Frees blocks of one class to their spans or the arena. True if they were pinning too much. */
static bool free_blocks(size_t size_class, void **blocks, size_t count)
{
    if (size_class < RR_FIRST_RUN_CLASS)
        return rr_spans_free(blocks, count) / PINNING_RATIO > count * rr_class_sizes[size_class];
    for (size_t i = 0; i < count; i++) {
        rr_run_t *run = rr_map_run(blocks[i]);
        if (run == NULL || run->start != blocks[i])
            rr_abort_on_cached_misuse(
                run == NULL ? RR_MISUSE_DOUBLE_FREE : RR_MISUSE_INVALID_POINTER, blocks[i], 0);
        rr_map_set(run->start, NULL, 0);
        rr_pages_free(run);
    }
    return false;
}

/* Frees all but the newest `keep` blocks of a bin. True if they were pinning too much. */
static bool flush(rr_owner_t *owner, size_t size_class, size_t keep)
{
    rr_bin_t *bin = &owner->bins[size_class];
    const size_t depth = rr_bin_depth(bin);
    if (depth <= keep)
        return false;
    const bool pinning = free_blocks(size_class, bin->slots + 1, depth - keep);
    memmove(bin->slots + 1, bin->slots + 1 + depth - keep, keep * sizeof *bin->slots);
    set_depth(bin, keep);
    return pinning;
}

/* The next size for a batch of frees: much less if the last was pinning, else a little more. */
static size_t next_batch(size_t size, size_t unit, size_t max, bool pinning)
{
    return pinning ? size / 4 : rr_min(size + size / 8 + unit, max);
}

static void flush_remote(rr_remote_frees_t *remote)
{
    const size_t count = RR_LOAD(remote->count);
    if (count == 0)
        return;
    const size_t bytes = remote->byte_limit - remote->bytes_left + RR_REMOTE_MIN_COST;
    const bool pinning = rr_spans_free(remote->blocks, count) / PINNING_RATIO > bytes;
    RR_STORE(remote->count, 0);
    remote->byte_limit =
        next_batch(remote->byte_limit, RR_REMOTE_MIN_COST, MAX_REMOTE_BYTES, pinning);
    remote->bytes_left = remote->byte_limit;
}

static uint32_t hits_since_gc(rr_bin_t *bin)
{
    return (uint32_t)rr_bin_hits(bin) - bin->hits_at_gc;
}

/* Subtracts the hits since the last GC from the budget. Returns their number if the bins are now
 * over budget, and else 0. */
static uint64_t charge_for_hits(rr_owner_t *owner)
{
    uint64_t hits = 0;
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++)
        hits += hits_since_gc(&owner->bins[size_class]);
    owner->extra_budget = hits < owner->extra_budget ? owner->extra_budget - (size_t)hits : 0;
    return owner->total_limit - owner->burst_limit > BASE_BUDGET + owner->extra_budget ? hits : 0;
}

/* Garbage collection: flushes each bin that had no hit since the last GC, and halves its limit. In
 * a thread that is over budget, does the same to bins with few hits for their size. */
static void gc_bins(rr_owner_t *owner)
{
    const uint64_t hits = charge_for_hits(owner);
    owner->gc_ticks = 0;
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++) {
        rr_bin_t *bin = &owner->bins[size_class];
        const uint64_t limit_bytes = (uint64_t)bin->limit * rr_class_sizes[size_class];
        if (limit_bytes != 0 && hits_since_gc(bin) <= hits * limit_bytes / GC_BYTES_FOR_ALL_HITS) {
            flush(owner, size_class, 0);
            set_limit(owner, size_class, bin->limit / 2);
        }
        bin->hits_at_gc = (uint32_t)rr_bin_hits(bin);
    }
    flush_remote(&owner->remote);
}

static uint64_t hits_of(rr_owner_t *owner)
{
    uint64_t hits = RR_LOAD(owner->counts[RR_COUNT_HIT]);
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++)
        hits += rr_bin_hits(&owner->bins[size_class]);
    return hits;
}

void rr_cache_flush_before_growth(rr_owner_t *owner, size_t size)
{
    if (owner == &rr_shared_owner || rr_free_may_have_dirty(size))
        return;
    const uint64_t hits = hits_of(owner);
    if (hits <= owner->hits_charged)
        return;
    size_t cost = SLOW_PATH_COST;
    for (size_t size_class = RR_CLASSES - 1; size_class != 0 && cost < MAX_FLUSH_COST;
         size_class--) {
        rr_bin_t *bin = &owner->bins[size_class];
        const size_t depth = rr_bin_depth(bin);
        if (depth == 0 || bin->limit > normal_limit(size_class))
            continue;
        cost += size_class < RR_FIRST_RUN_CLASS ? SLOW_PATH_COST + depth : SLOW_PATH_COST * depth;
        flush(owner, size_class, 0);
        bin->missed = false; /* so that the next miss does not grow it */
    }
    if (hits - owner->hits_charged > MAX_SAVED_HITS)
        owner->hits_charged = hits - MAX_SAVED_HITS;
    owner->hits_charged += (uint64_t)cost * HITS_PER_COST;
}

/* Raises an empty bin's limit by the blocks of a burst that this miss is about to refill. */
static void grow_for_burst(rr_owner_t *owner, size_t size_class)
{
    rr_bin_t *bin = &owner->bins[size_class];
    rr_sizing_t *sizing = &owner->sizing[size_class];
    const size_t blocks = rr_min(sizing->burst_left, rr_max(batch_size(size_class), 1));
    const size_t limit = rr_min(bin->limit + blocks, RR_BIN_MAX_DEPTH);
    sizing->burst_left = (uint16_t)(sizing->burst_left - blocks);
    raise_by(owner, size_class, limit, global_budget_left(owner, BURST_BUDGET));
    /* Run the GC sooner: an unused bin of an earlier burst may be holding the budget. */
    if (bin->limit < limit)
        owner->gc_ticks += GC_TICKS_OVER_BUDGET;
}

static bool was_burst(size_t size_class, size_t flushed)
{
    return flushed >= rr_max(normal_limit(size_class), MIN_BURST_BLOCKS) &&
           flushed <= RR_BIN_MAX_DEPTH && flushed <= MAX_BURST_BYTES / rr_class_sizes[size_class];
}

bool rr_cache_miss(rr_owner_t *owner, size_t size_class)
{
    if (owner == &rr_shared_owner)
        return false;
    rr_bin_t *bin = &owner->bins[size_class];
    rr_sizing_t *sizing = &owner->sizing[size_class];
    if (++owner->gc_ticks >= GC_INTERVAL)
        gc_bins(owner);
    const size_t doubled = 2 * (size_t)bin->limit + 1;
    if (sizing->flushed != 0) {
        sizing->burst_left = was_burst(size_class, sizing->flushed) ? (uint16_t)sizing->flushed : 0;
        /* About this many misses are needed to refill the flushed blocks. */
        const size_t misses =
            rr_min(1 + (sizing->flushed - 1U) / (bin->limit + 1U), MAX_PREDICTED_MISSES);
        owner->extra_budget =
            rr_min(owner->extra_budget + misses * BUDGET_PER_MISS, MAX_EXTRA_BUDGET);
        raise_limit(owner, size_class, rr_min(doubled, normal_limit(size_class)));
    } else if (bin->missed) {
        raise_limit(owner, size_class, rr_min(doubled, batch_size(size_class)));
    } else {
        raise_limit(owner, size_class, FIRST_BYTES / rr_class_sizes[size_class]);
    }
    if (sizing->burst_left != 0)
        grow_for_burst(owner, size_class);
    sizing->flushed = 0;
    bin->missed = true;
    return bin->limit != 0;
}

void *rr_cache_refill(rr_owner_t *owner, size_t size_class, bool *zero)
{
    rr_bin_t *bin = &owner->bins[size_class];
    if (RR_LOAD(owner->span_lists[size_class].free_blocks) == 0)
        rr_cache_flush_before_growth(owner, rr_class_sizes[size_class]);
    /* Fill only half of the bin if the thread frees too, to leave room for that. */
    const unsigned divisor = owner->sizing[size_class].flushed != 0 ? 2 : 1;
    if (!rr_cache_miss(owner, size_class) || zero != NULL) {
        void *block = NULL;
        rr_spans_alloc(owner, size_class, &block, 1, zero);
        return block;
    }
    const size_t want = rr_min((bin->limit + divisor - 1) / divisor, batch_size(size_class));
    const size_t count = rr_spans_alloc(owner, size_class, bin->slots + 1, want, NULL);
    if (count == 0)
        return NULL;
    set_depth(bin, count - 1);
    return bin->slots[count];
}

static void note_flushed(rr_sizing_t *sizing, size_t count)
{
    sizing->flushed = (uint16_t)rr_min(sizing->flushed + count, UINT16_MAX);
}

void rr_cache_note_bypass(rr_owner_t *owner, size_t size_class)
{
    if (owner != &rr_shared_owner)
        note_flushed(&owner->sizing[size_class], 1);
}

/* Makes room in a full bin, unless its limit is or becomes 0. */
static void flush_full_bin(rr_owner_t *owner, size_t size_class)
{
    rr_bin_t *bin = &owner->bins[size_class];
    rr_sizing_t *sizing = &owner->sizing[size_class];
    const size_t limit = bin->limit;
    const bool only_frees = sizing->flushed > 2 * rr_max(normal_limit(size_class), limit);
    const size_t keep = only_frees ? 0 : limit / 2;
    note_flushed(sizing, rr_max(limit - keep, 1));
    const bool pinning = flush(owner, size_class, keep);
    if (!pinning && !only_frees)
        return;
    flush(owner, size_class, 0);
    const size_t next = next_batch(limit, 1, batch_size(size_class), pinning);
    if (next < limit)
        set_limit(owner, size_class, next);
    else
        raise_limit(owner, size_class, next);
}

void rr_cache_free(rr_owner_t *owner, size_t size_class, void *block)
{
    rr_bin_t *bin = &owner->bins[size_class];
    const size_t depth = rr_bin_depth(bin);
    if (bin->top == block)
        rr_abort_on_misuse(RR_MISUSE_DOUBLE_FREE, block, rr_class_sizes[size_class]);
    if (depth == bin->limit && owner != &rr_shared_owner)
        flush_full_bin(owner, size_class);
    if (rr_bin_depth(bin) == bin->limit) {
        free_blocks(size_class, &block, 1);
        return;
    }
    const size_t top = rr_bin_depth(bin) + 1;
    bin->slots[top] = block;
    set_depth(bin, top);
}

void rr_cache_free_remote(rr_owner_t *owner, size_t size_class, void *block)
{
    if (owner == &rr_shared_owner) {
        rr_spans_free(&block, 1);
    } else if (!rr_remote_try_append(&owner->remote, block, size_class)) {
        rr_remote_append(&owner->remote, block, size_class);
        flush_remote(&owner->remote);
    }
}

void rr_cache_flush(rr_owner_t *owner)
{
    if (owner == &rr_shared_owner)
        return;
    const size_t excess = owner->total_limit / PRIVATE_BUDGET + 1;
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++) {
        const size_t limit = owner->bins[size_class].limit;
        if (limit == 0)
            continue;
        flush(owner, size_class, 0);
        set_limit(owner, size_class, limit / excess);
    }
    flush_remote(&owner->remote);
}

void rr_cache_discard(rr_owner_t *owner)
{
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++) {
        rr_bin_t *bin = &owner->bins[size_class];
        set_depth(bin, 0);
        bin->slots = NULL;
        bin->limit = 0;
        owner->sizing[size_class] = (rr_sizing_t){0};
    }
    RR_STORE(owner->remote.count, 0);
    owner->remote.bytes_left = owner->remote.byte_limit = 0;
    owner->extra_budget = owner->burst_limit = 0;
    set_total_limit(owner, 0);
}
