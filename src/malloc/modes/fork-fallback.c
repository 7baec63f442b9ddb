/* The way round a fork. A call that the gate refuses allocates from the side heap, and puts its
 * free off. So it waits for nothing that the fork holds, and the child gets engines at rest. */
#include "malloc/modes/fork-fallback.h"

#include "malloc/base/gate.h"
#include "malloc/base/side-heap.h"
#include "malloc/base/size-classes.h"

enum {
    /* The side heap may take twice a block's addresses, for good, and cannot resize it. */
    WORTH_WAITING = 32 << 20
};

/* Apart from the block, which may be too small for a link, or watched for writes. */
typedef struct {
    rr_link_t link;
    void *block;
} put_off_t;

static const rr_engine_t *inner;
static rr_link_t *_Atomic put_off; /* sequentially consistent, against the gate's state */

/* Of the program's blocks in the side heap. Relaxed: statistics order nothing. */
static _Atomic size_t side_taken, side_given, side_bytes;

static void add(_Atomic size_t *counter, size_t change)
{
    atomic_fetch_add_explicit(counter, change, memory_order_relaxed);
}

static RR_COLD void *allocate_aside(size_t size, size_t alignment, bool zero)
{
    void *block = rr_side_allocate(size, alignment, zero);
    if (block != NULL) {
        add(&side_taken, 1);
        add(&side_bytes, rr_side_usable_size(block));
    }
    return block;
}

static RR_COLD void release_aside(void *block)
{
    add(&side_bytes, -rr_side_usable_size(block));
    add(&side_given, 1);
    rr_side_release(block);
}

RR_INLINE rr_pass_t enter_for(size_t size)
{
    const rr_pass_t pass = rr_gate_enter();
    return RR_LIKELY(pass != RR_PASS_REFUSED) || size < WORTH_WAITING ? pass
                                                                      : rr_gate_enter_patiently();
}

static RR_NOINLINE void *allocate_at_gate(size_t size, size_t alignment, bool zero)
{
    const rr_pass_t pass = enter_for(size);
    if (RR_UNLIKELY(pass == RR_PASS_REFUSED))
        return allocate_aside(size, alignment, zero);
    void *block = inner->allocate(size, alignment, zero);
    rr_gate_leave(pass);
    return block;
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    return rr_gate_is_needless() ? inner->allocate(size, alignment, zero)
                                 : allocate_at_gate(size, alignment, zero);
}

void rr_fork_fallback_free_deferred(void)
{
    while (atomic_load(&put_off) != NULL && rr_gate_is_open()) {
        const rr_pass_t pass = rr_gate_enter();
        if (pass == RR_PASS_REFUSED)
            return; /* to the fork that has just begun */
        for (rr_link_t *link = atomic_exchange(&put_off, NULL), *next; link != NULL; link = next) {
            next = link->next;
            inner->release(((put_off_t *)link)->block);
            rr_side_release(link);
        }
        rr_gate_leave(pass);
    }
}

/* With no memory for the note, the block stays allocated. */
static RR_COLD void release_later(void *block)
{
    put_off_t *note = rr_side_allocate(sizeof *note, RR_GRAIN, false);
    if (note == NULL)
        return;
    note->block = block;
    rr_side_push(&put_off, &note->link, &note->link);
    rr_fork_fallback_free_deferred(); /* the fork may have ended meanwhile */
}

static RR_NOINLINE void release_at_gate(void *block)
{
    if (rr_side_owns(block)) {
        release_aside(block);
        return;
    }
    const rr_pass_t pass = rr_gate_enter();
    if (RR_UNLIKELY(pass == RR_PASS_REFUSED)) {
        release_later(block);
        return;
    }
    inner->release(block);
    rr_gate_leave(pass);
}

static void release(void *block)
{
    if (rr_gate_is_needless() && RR_LIKELY(rr_side_mapped() == 0))
        inner->release(block);
    else
        release_at_gate(block);
}

static void *resize(void *block, size_t size)
{
    if (rr_side_owns(block))
        return NULL;
    if (rr_gate_is_needless())
        return inner->resize(block, size);
    const rr_pass_t pass = enter_for(size);
    if (RR_UNLIKELY(pass == RR_PASS_REFUSED))
        return NULL;
    void *resized = inner->resize(block, size);
    rr_gate_leave(pass);
    return resized;
}

static size_t usable_size(const void *block)
{
    if (rr_side_owns(block))
        return rr_side_usable_size(block);
    const rr_pass_t pass = rr_gate_enter_to_read();
    const size_t size = inner->usable_size(block);
    rr_gate_leave(pass);
    return size;
}

static size_t trim(void)
{
    const rr_pass_t pass = rr_gate_enter();
    if (pass == RR_PASS_REFUSED)
        return 0;
    const size_t released = inner->trim();
    rr_gate_leave(pass);
    return released;
}

static bool verify(void)
{
    const rr_pass_t pass = rr_gate_enter_to_read();
    const bool sound = inner->verify();
    rr_gate_leave(pass);
    return sound;
}

static void measure(rrmm_stats_t *stats)
{
    const rr_pass_t pass = rr_gate_enter_to_read();
    inner->measure(stats);
    rr_gate_leave(pass);
    const size_t given = RR_PEEK(side_given), taken = rr_max(RR_PEEK(side_taken), given);
    const size_t bytes = RR_PEEK(side_bytes);
    stats->malloc_calls += taken;
    stats->cache_misses += taken;
    stats->free_calls += given;
    stats->large_blocks += taken - given;
    stats->large_bytes += bytes;
    stats->live_bytes += bytes;
    stats->peak_bytes = rr_max(stats->peak_bytes, stats->live_bytes);
    stats->mapped_bytes += rr_side_mapped();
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
