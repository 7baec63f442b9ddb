/* Allocation from a pool, and what happens when it fails. */
#include "pool/pool.h"

#include <errno.h>
#include <string.h>

RR_INLINE void *try_alloc(rrmm_pool_t *pool, size_t size, size_t alignment)
{
    void *start = rr_pool_is_per_cpu(pool) ? rr_per_cpu_alloc(pool, size, alignment)
                                           : rr_bump_alloc(&pool->bump, size, alignment);
    if (RR_ANNOTATING() && start != NULL)
        RR_ANNOTATE_ALLOC(pool, start, size);
    return start;
}

void *rr_pool_alloc(rrmm_pool_t *pool, size_t size, size_t alignment)
{
    return try_alloc(pool, size, alignment);
}

RR_COLD int rr_pool_out_of_memory(const rrmm_pool_t *pool)
{
    if (pool != NULL && pool->abort != NULL)
        pool->abort(ENOMEM);
    return ENOMEM;
}

static RR_COLD void *fail(int error)
{
    errno = error;
    return NULL;
}

RR_INLINE void *alloc(rrmm_pool_t *pool, size_t size, size_t alignment)
{
    if (pool == NULL)
        return fail(EINVAL);
    void *start = try_alloc(pool, size, alignment);
    return start != NULL ? start : fail(rr_pool_out_of_memory(pool));
}

void *rrmm_palloc(rrmm_pool_t *pool, size_t size)
{
    return alloc(pool, size, RRMM_POOL_ALIGNMENT);
}

void *rrmm_pcalloc(rrmm_pool_t *pool, size_t size)
{
    void *start = rrmm_palloc_inline(pool, size);
    return start != NULL ? memset(start, 0, size) : NULL;
}

void *rrmm_palloc_aligned(rrmm_pool_t *pool, size_t size, size_t alignment)
{
    if (alignment != 0 && !rr_is_power_of_two(alignment))
        return fail(EINVAL);
    return alloc(pool, size, alignment);
}
