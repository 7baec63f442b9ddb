/* Passes each call through the fork gate. If the gate refuses, an allocation uses the fallback heap
 * and a free is deferred. So no call can deadlock with a fork, and the child inherits consistent
 * engines. */
#include "malloc/modes/fork-fallback.h"

#include "malloc/base/fallback-heap.h"
#include "malloc/base/gate.h"
#include "malloc/base/size-classes.h"

enum {
    /* From this size on, wait longer: the fallback heap may use 2x a block's address space, never
     * unmaps it, and cannot resize it. */
    LONG_TIMEOUT_MIN = 32 << 20
};

/* Stored outside the block, which may be too small for a link, or be checked for writes. */
typedef struct {
    rr_link_t link;
    void *block;
} deferred_free_t;

static const rr_engine_t *inner;
static rr_link_t *_Atomic deferred_frees; /* sequentially consistent with the gate's state */

/* Counts of the program's blocks in the fallback heap. Relaxed: statistics order nothing. */
static _Atomic size_t fallback_allocs, fallback_frees, fallback_bytes;

static void add(_Atomic size_t *counter, size_t change)
{
    atomic_fetch_add_explicit(counter, change, memory_order_relaxed);
}

static RR_COLD void *allocate_fallback(size_t size, size_t alignment, bool zero)
{
    void *block = rr_fallback_allocate(size, alignment, zero);
    if (block != NULL) {
        add(&fallback_allocs, 1);
        add(&fallback_bytes, rr_fallback_usable_size(block));
    }
    return block;
}

static RR_COLD void release_fallback(void *block)
{
    add(&fallback_bytes, -rr_fallback_usable_size(block));
    add(&fallback_frees, 1);
    rr_fallback_release(block);
}

RR_INLINE rr_gate_token_t enter_for(size_t size)
{
    const rr_gate_token_t token = rr_gate_enter();
    return RR_LIKELY(token != RR_GATE_REFUSED) || size < LONG_TIMEOUT_MIN
               ? token
               : rr_gate_enter_long_timeout();
}

static RR_NOINLINE void *allocate_through_gate(size_t size, size_t alignment, bool zero)
{
    const rr_gate_token_t token = enter_for(size);
    if (RR_UNLIKELY(token == RR_GATE_REFUSED))
        return allocate_fallback(size, alignment, zero);
    void *block = inner->allocate(size, alignment, zero);
    rr_gate_leave(token);
    return block;
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    return rr_gate_can_skip() ? inner->allocate(size, alignment, zero)
                              : allocate_through_gate(size, alignment, zero);
}

void rr_fork_fallback_free_deferred(void)
{
    while (atomic_load(&deferred_frees) != NULL && rr_gate_is_open()) {
        const rr_gate_token_t token = rr_gate_enter();
        if (token == RR_GATE_REFUSED)
            return; /* a new fork has begun, and will free them */
        for (rr_link_t *link = atomic_exchange(&deferred_frees, NULL), *next; link != NULL;
             link = next) {
            next = link->next;
            inner->release(((deferred_free_t *)link)->block);
            rr_fallback_release(link);
        }
        rr_gate_leave(token);
    }
}

/* If there is no memory for the node, the block is leaked. */
static RR_COLD void defer_release(void *block)
{
    deferred_free_t *node = rr_fallback_allocate(sizeof *node, RR_MIN_ALIGN, false);
    if (node == NULL)
        return;
    node->block = block;
    rr_stack_push(&deferred_frees, &node->link, &node->link);
    rr_fork_fallback_free_deferred(); /* the fork may have ended meanwhile */
}

static RR_NOINLINE void release_through_gate(void *block)
{
    if (rr_fallback_owns(block)) {
        release_fallback(block);
        return;
    }
    const rr_gate_token_t token = rr_gate_enter();
    if (RR_UNLIKELY(token == RR_GATE_REFUSED)) {
        defer_release(block);
        return;
    }
    inner->release(block);
    rr_gate_leave(token);
}

static void release(void *block)
{
    if (rr_gate_can_skip() && RR_LIKELY(rr_fallback_mapped() == 0))
        inner->release(block);
    else
        release_through_gate(block);
}

static void *resize(void *block, size_t size)
{
    if (rr_fallback_owns(block))
        return NULL;
    if (rr_gate_can_skip())
        return inner->resize(block, size);
    const rr_gate_token_t token = enter_for(size);
    if (RR_UNLIKELY(token == RR_GATE_REFUSED))
        return NULL;
    void *resized = inner->resize(block, size);
    rr_gate_leave(token);
    return resized;
}

static size_t usable_size(const void *block)
{
    if (rr_fallback_owns(block))
        return rr_fallback_usable_size(block);
    const rr_gate_token_t token = rr_gate_enter_to_read();
    const size_t size = inner->usable_size(block);
    rr_gate_leave(token);
    return size;
}

static size_t trim(void)
{
    const rr_gate_token_t token = rr_gate_enter();
    if (token == RR_GATE_REFUSED)
        return 0;
    const size_t released = inner->trim();
    rr_gate_leave(token);
    return released;
}

static bool verify(void)
{
    const rr_gate_token_t token = rr_gate_enter_to_read();
    const bool valid = inner->verify();
    rr_gate_leave(token);
    return valid;
}

static void measure(rrmm_stats_t *stats)
{
    const rr_gate_token_t token = rr_gate_enter_to_read();
    inner->measure(stats);
    rr_gate_leave(token);
    const size_t frees = RR_LOAD(fallback_frees), allocs = rr_max(RR_LOAD(fallback_allocs), frees);
    const size_t bytes = RR_LOAD(fallback_bytes);
    stats->malloc_calls += allocs;
    stats->cache_misses += allocs;
    stats->free_calls += frees;
    stats->large_blocks += allocs - frees;
    stats->large_bytes += bytes;
    stats->live_bytes += bytes;
    stats->peak_bytes = rr_max(stats->peak_bytes, stats->live_bytes);
    stats->mapped_bytes += rr_fallback_mapped();
}

static void locks(rr_lock_fn *action)
{
    inner->locks(action);
}

const rr_engine_t *rr_fork_fallback_start(const rr_engine_t *engine)
{
    static const rr_engine_t fork_fallback = {allocate, release, resize,  usable_size,
                                              trim,     verify,  measure, locks};
    inner = engine;
    return &fork_fallback;
}
