/* Updates the marks of thread/marks.h for every call that the fast paths do not serve. A fast path
 * that finds a wrong mark falls back to here, so only this file reports the misuse. */
#include "malloc/modes/hardening.h"

#include "malloc/base/misuse.h"
#include "malloc/thread/marks.h"

static RR_COLD _Noreturn void diagnose_and_abort(const void *block)
{
    /* This call itself aborts, unless the address is in a span or starts a larger block. */
    const size_t size = rr_tiers.usable_size(block);
    const rr_run_t *run = rr_map_run(block);
    const size_t offset = run != NULL ? (size_t)((const char *)block - run->start) : 0;
    if (offset % size != 0 || (offset != 0 && offset / size >= run->capacity))
        rr_abort_on_misuse(RR_MISUSE_INVALID_POINTER, block, 0);
    rr_abort_on_misuse(RR_MISUSE_DOUBLE_FREE, block, size);
}

static rr_mark_t *require_live(const void *block)
{
    if (RR_UNLIKELY(rr_map_leaf(block) == NULL))
        diagnose_and_abort(block);
    rr_mark_t *mark = rr_mark_of(block);
    if (RR_UNLIKELY(!rr_mark_is_live(mark, block)))
        diagnose_and_abort(block);
    return mark;
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    void *block = rr_tiers.allocate(size, alignment, zero);
    if (block == NULL)
        return NULL;
    rr_mark_t *mark = rr_mark_of(block);
    /* Two threads freed it at the same instant, and each saw it in use. */
    if (RR_UNLIKELY(RR_LOAD(*mark) != RR_MARK_NONE))
        diagnose_and_abort(block);
    RR_STORE(*mark, RR_MARK_LIVE);
    return block;
}

static void release(void *block)
{
    RR_STORE(*require_live(block), RR_MARK_NONE);
    rr_tiers.release(block);
}

static void *resize(void *block, size_t size)
{
    /* Clear the mark first: once the block has moved, another thread may allocate its address. */
    RR_STORE(*require_live(block), RR_MARK_NONE);
    void *resized = rr_tiers.resize(block, size);
    RR_STORE(*rr_mark_of(resized != NULL ? resized : block), RR_MARK_LIVE);
    return resized;
}

static size_t usable_size(const void *block)
{
    require_live(block);
    return rr_tiers.usable_size(block);
}

static void measure(rrmm_stats_t *stats)
{
    rr_tiers.measure(stats);
    stats->modes |= RRMM_MODE_HARDEN;
}

const rr_engine_t *rr_hardening_start(void)
{
    static rr_engine_t engine;
    engine = rr_tiers;
    engine.allocate = allocate;
    engine.release = release;
    engine.resize = resize;
    engine.usable_size = usable_size;
    engine.measure = measure;
    rr_root.has_marks = true;
    return &engine;
}
