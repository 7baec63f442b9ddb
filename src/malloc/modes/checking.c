/* Checking mode: an engine that adds guard bytes to another's blocks, and quarantines freed ones.
 *
 *   | to align | guard: 32 | the program's bytes | guard: 32 |
 *
 * A freed block is filled with a pattern and put in the quarantine, a FIFO queue. Guards are
 * checked when a block is freed or resized, the pattern when it leaves the quarantine, and both by
 * rrmm_verify and at exit. */
#include "malloc/modes/checking.h"

#include "malloc/base/engine.h"
#include "malloc/base/misuse.h"
#include "malloc/base/size-classes.h"
#include "malloc/modes/checked-blocks.h"
#include "os/memory.h"

#include <errno.h>
#include <string.h>

enum {
    GUARD = 32,
    GUARD_BYTE = 0xFD,
    FREED_BYTE = 0xDD,
    QUARANTINE_BLOCKS = 1 << 16,
    QUARANTINE_BYTES = 16 << 20,
    /* Only this much at each end of a block is filled, since filling a large sparse block could
     * exhaust RAM. */
    PATTERN_END = 32 << 20
};

static struct {
    rr_lock_t lock;
    const rr_engine_t *inner;
    char **quarantine; /* a ring buffer; NULL if there was no memory for it */
    size_t first, count, quarantined_bytes;
    uint64_t allocated, freed;
    size_t live_bytes;
} checking;

static bool is_filled(const char *bytes, size_t size, unsigned char byte)
{
    return size == 0 ||
           ((unsigned char)bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static size_t pattern_head(const rr_checked_block_t *entry)
{
    return rr_min(entry->size, PATTERN_END);
}

static size_t pattern_tail(const rr_checked_block_t *entry)
{
    return rr_min(entry->size - pattern_head(entry), PATTERN_END);
}

/* Whether the block shows a misuse, and which. */
static bool find_misuse(const rr_checked_block_t *entry, rr_misuse_t *misuse)
{
    const char *end = entry->block + entry->size;
    const bool before = !is_filled(entry->block - GUARD, GUARD, GUARD_BYTE);
    const bool after = !is_filled(end, GUARD, GUARD_BYTE);
    if (entry->state == RR_CHECKED_LIVE) {
        *misuse = after ? RR_MISUSE_OVERFLOW : RR_MISUSE_UNDERFLOW;
        return before || after;
    }
    *misuse = RR_MISUSE_WRITE_AFTER_FREE;
    return before || after || !is_filled(entry->block, pattern_head(entry), FREED_BYTE) ||
           !is_filled(end - pattern_tail(entry), pattern_tail(entry), FREED_BYTE);
}

/* Unlocks first, in case a SIGABRT handler allocates. */
static _Noreturn void unlock_and_abort(rr_misuse_t misuse, const void *block, size_t size)
{
    rr_malloc_unlock(&checking.lock);
    rr_abort_on_misuse(misuse, block, size);
}

static void require_intact(const rr_checked_block_t *entry)
{
    rr_misuse_t misuse;
    if (find_misuse(entry, &misuse))
        unlock_and_abort(misuse, entry->block, entry->size);
}

static rr_checked_block_t *require_live(const void *block)
{
    rr_checked_block_t *entry = rr_checked_find(block);
    if (entry == NULL)
        unlock_and_abort(RR_MISUSE_INVALID_POINTER, block, 0);
    if (entry->state != RR_CHECKED_LIVE)
        unlock_and_abort(RR_MISUSE_DOUBLE_FREE, block, entry->size);
    require_intact(entry);
    return entry;
}

static void release_to_inner(rr_checked_block_t *entry)
{
    entry->state = RR_CHECKED_RELEASED;
    checking.inner->release(entry->block - entry->front);
}

static void evict_oldest(void)
{
    rr_checked_block_t *entry = rr_checked_find(checking.quarantine[checking.first]);
    checking.first = (checking.first + 1) % QUARANTINE_BLOCKS;
    checking.count--;
    checking.quarantined_bytes -= entry->size;
    require_intact(entry);
    release_to_inner(entry);
}

static void empty_quarantine(void)
{
    while (checking.count != 0)
        evict_oldest();
}

/* `headroom` is at most an eighth of `size`. */
static char *try_allocate(size_t size, size_t headroom, size_t alignment, bool zero)
{
    const size_t max_front = GUARD + alignment - RR_MIN_ALIGN;
    if (max_front > PTRDIFF_MAX - GUARD || size + headroom > PTRDIFF_MAX - GUARD - max_front)
        return NULL;
    char *raw = checking.inner->allocate(max_front + size + headroom + GUARD, RR_MIN_ALIGN, zero);
    if (raw == NULL)
        return NULL;
    const size_t front = rr_align_up((uintptr_t)raw + GUARD, alignment) - (uintptr_t)raw;
    char *block = raw + front;
    rr_checked_block_t *entry = rr_checked_add(block);
    if (entry == NULL) {
        checking.inner->release(raw);
        return NULL;
    }
    *entry = (rr_checked_block_t){block, size, front, RR_CHECKED_LIVE};
    memset(block - GUARD, GUARD_BYTE, GUARD);
    memset(block + size, GUARD_BYTE, GUARD);
    checking.live_bytes += size;
    return block;
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    rr_malloc_lock(&checking.lock);
    char *block = try_allocate(size, 0, alignment, zero);
    if (block == NULL && checking.count != 0) {
        empty_quarantine();
        block = try_allocate(size, 0, alignment, zero);
    }
    checking.allocated += block != NULL;
    rr_malloc_unlock(&checking.lock);
    return block;
}

static void add_to_quarantine(rr_checked_block_t *entry)
{
    checking.live_bytes -= entry->size;
    if (checking.quarantine == NULL) {
        release_to_inner(entry);
        return;
    }
    /* The newest block is quarantined whatever its size. */
    while (checking.count == QUARANTINE_BLOCKS ||
           (checking.count != 0 && checking.quarantined_bytes + entry->size > QUARANTINE_BYTES))
        evict_oldest();
    entry->state = RR_CHECKED_QUARANTINED;
    memset(entry->block, FREED_BYTE, pattern_head(entry));
    memset(entry->block + entry->size - pattern_tail(entry), FREED_BYTE, pattern_tail(entry));
    checking.quarantine[(checking.first + checking.count++) % QUARANTINE_BLOCKS] = entry->block;
    checking.quarantined_bytes += entry->size;
}

static void release(void *block)
{
    rr_malloc_lock(&checking.lock);
    add_to_quarantine(require_live(block));
    checking.freed++;
    rr_malloc_unlock(&checking.lock);
}

/* Moving a block helps to detect stale pointers, so a shrinking block always moves. A growing one
 * gets headroom and stays while it fits, or repeated appends would take quadratic time. */
static void *resize(void *block, size_t size)
{
    const int saved = errno;
    rr_malloc_lock(&checking.lock);
    rr_checked_block_t *entry = require_live(block);
    const size_t old_size = entry->size, front = entry->front;
    const size_t room = checking.inner->usable_size(entry->block - front) - front - GUARD;
    char *resized = NULL;
    if (size > room) {
        resized = try_allocate(size, size / 8, RR_MIN_ALIGN, false);
        if (resized != NULL) {
            memcpy(resized, block, old_size);
            add_to_quarantine(rr_checked_find(block));
        }
    } else if (size >= old_size) {
        checking.live_bytes += size - old_size;
        entry->size = size;
        resized = block;
        memset(resized + size, GUARD_BYTE, GUARD);
    }
    rr_malloc_unlock(&checking.lock);
    errno = saved;
    return resized;
}

static size_t usable_size(const void *block)
{
    rr_malloc_lock(&checking.lock);
    const size_t size = require_live(block)->size;
    rr_malloc_unlock(&checking.lock);
    return size;
}

static size_t trim(void)
{
    rr_malloc_lock(&checking.lock);
    empty_quarantine();
    rr_malloc_unlock(&checking.lock);
    return checking.inner->trim();
}

static const rr_checked_block_t *first_misused(rr_misuse_t *misuse)
{
    rr_checked_block_t *entry = NULL;
    while ((entry = rr_checked_next(entry)) != NULL)
        if (entry->state != RR_CHECKED_RELEASED && find_misuse(entry, misuse))
            break;
    return entry;
}

static bool verify(void)
{
    rr_misuse_t misuse;
    rr_malloc_lock(&checking.lock);
    const bool valid = first_misused(&misuse) == NULL;
    rr_malloc_unlock(&checking.lock);
    return valid && checking.inner->verify();
}

void rr_checking_finish(void)
{
    rr_misuse_t misuse;
    rr_malloc_lock(&checking.lock);
    const rr_checked_block_t *entry = first_misused(&misuse);
    if (entry != NULL)
        unlock_and_abort(misuse, entry->block, entry->size);
    rr_malloc_unlock(&checking.lock);
}

static void measure(rrmm_stats_t *stats)
{
    rr_malloc_lock(&checking.lock);
    checking.inner->measure(stats);
    stats->modes |= RRMM_MODE_CHECK;
    stats->live_bytes = checking.live_bytes;
    rr_count_calls(stats, checking.allocated, checking.freed, NULL);
    rr_malloc_unlock(&checking.lock);
}

static void locks(rr_lock_fn *action)
{
    action(&checking.lock);
    checking.inner->locks(action);
}

const rr_engine_t *rr_checking_start(const rr_engine_t *inner)
{
    static const rr_engine_t engine = {allocate, release, resize,  usable_size,
                                       trim,     verify,  measure, locks};
    checking.inner = inner;
    checking.quarantine = rr_os_map(QUARANTINE_BLOCKS * sizeof *checking.quarantine);
    return &engine;
}
