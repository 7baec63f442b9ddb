/* The engine of librrmm in a process that has librrmm-malloc too: it forwards every call. */
#include "malloc/base/drop-in.h"

#include "malloc/base/engine.h"
#include "malloc/base/size-classes.h"

#include <errno.h>

#pragma weak rr_drop_in

static void *allocate(size_t size, size_t alignment, bool zero)
{
    if (alignment > RR_MIN_ALIGN)
        return rr_drop_in.aligned_alloc(alignment, size);
    return zero ? rr_drop_in.calloc(size, 1) : rr_drop_in.malloc(size);
}

static void release(void *block)
{
    rr_drop_in.free(block);
}

static void *resize(void *block, size_t size)
{
    const int saved = errno;
    void *resized = rr_drop_in.realloc(block, size);
    errno = saved;
    return resized;
}

static size_t usable_size(const void *block)
{
    return rr_drop_in.usable_size(block);
}

static size_t trim(void)
{
    return rr_drop_in.trim();
}

static bool verify(void)
{
    return rr_drop_in.verify() == 0;
}

static void measure(rrmm_stats_t *stats)
{
    rr_drop_in.stats(stats);
}

bool rr_has_drop_in(void)
{
    return &rr_drop_in != NULL;
}

static bool is_forwarding(void)
{
    return rr_has_drop_in() && rr_drop_in.identity != &rr_tiers;
}

int rr_forward_profile_write(const char *path)
{
    rrmm_stats_t stats;
    const bool on =
        is_forwarding() && rr_drop_in.stats(&stats) == 0 && (stats.modes & RRMM_MODE_PROFILE);
    return on ? rr_drop_in.profile_write(path) : ENOTSUP;
}

const rr_engine_t *rr_forwarding_start(void)
{
    /* It has no locks, and no fork handlers to take them. */
    static const rr_engine_t forwarding = {allocate, release, resize,  usable_size,
                                           trim,     verify,  measure, NULL};
    return is_forwarding() ? &forwarding : NULL;
}
