/* The allocation calls of <rrmm/malloc.h>: arguments, errno and counting, the same for any engine.
 */
#include "malloc/base/drop-in.h"
#include "malloc/base/entry.h"
#include "malloc/local-names.h"
#include "malloc/modes/profile/profile.h"
#include "malloc/modes/realtime-cache.h"
#include "malloc/process.h"
#include "malloc/thread/fast-paths.h"

#include <errno.h>
#include <string.h>

static RR_NOINLINE void count_without_owner(rr_count_t what)
{
    if (rr_rt_has_cache())
        rr_rt_count(rr_rt_thread_cache(), what);
    else
        rr_count(&rr_shared_owner, what);
}

RR_INLINE void count_for(rr_owner_t *owner, rr_count_t what)
{
    if (RR_LIKELY(owner != &rr_shared_owner))
        rr_count(owner, what);
    else
        count_without_owner(what);
}

RR_INLINE void count_call(rr_count_t what)
{
    count_for(rr_tls.fast, what);
}

static RR_COLD void *fail(int error)
{
    count_call(RR_COUNT_FAILED);
    errno = error;
    return NULL;
}

static RR_ENTRY void *allocate(size_t size, size_t alignment, bool zero)
{
    void *block = size <= PTRDIFF_MAX ? rr_engine()->allocate(size, alignment, zero) : NULL;
    return RR_LIKELY(block != NULL) ? block : fail(ENOMEM);
}

RR_INLINE bool alloc_real_time(size_t size, void **block)
{
    return rr_rt_has_cache() && rr_rt_alloc(rr_rt_thread_cache(), size, block);
}

RR_ENTRY RR_NOINLINE void *rr_slow_malloc(size_t size)
{
    void *block;
    if (alloc_real_time(size, &block))
        return block;
    if (size > RR_TABLE_MAX && size <= RR_CLASS_MAX &&
        rr_bin_alloc(&rr_tls.fast->bins[rr_fast_class(size, RR_MIN_ALIGN)], &block))
        return block;
    return allocate(size, RR_MIN_ALIGN, false);
}

RR_NOINLINE void rr_slow_free(void *block)
{
    if (rr_rt_has_cache() && rr_rt_free(rr_rt_thread_cache(), block))
        return;
    /* NULL gets here if the page map covers the lowest addresses. */
    if (block != NULL)
        rr_engine()->release(block);
}

RR_NOINLINE void rr_remote_free(void *block, uint32_t tag)
{
    const size_t size_class = rr_tag_class(tag);
    rr_remote_frees_t *remote = &rr_tls.fast->remote;
    /* The profiler's samples are among the blocks of rr_shared_owner, whose part of a tag is 0. */
    const bool plain = rr_class_is_small(size_class) && tag > RR_TAG_BIN_MASK;
    if (RR_LIKELY(plain && !rr_root.has_marks)) {
        if (rr_remote_try_append(remote, block, size_class))
            return;
    } else if (plain) {
        rr_mark_t *mark = rr_mark_of(block);
        if (rr_mark_is_live(mark, block) && rr_remote_try_append(remote, block, size_class)) {
            RR_STORE(*mark, RR_MARK_NONE);
            return;
        }
    }
    rr_slow_free(block);
}

RR_ENTRY RR_FAST void *rrmm_malloc(size_t size)
{
    return rr_malloc(size);
}

RR_FAST void rrmm_free(void *ptr)
{
    rr_free(ptr);
}

static RR_ENTRY RR_NOINLINE void *allocate_counted(size_t size, size_t alignment, rr_count_t kind)
{
    void *block;
    if (alignment != RR_MIN_ALIGN || !alloc_real_time(size, &block))
        block = allocate(size, alignment, kind == RR_COUNT_CALLOC);
    else if (kind == RR_COUNT_CALLOC)
        memset(block, 0, size);
    if (block != NULL)
        count_call(kind);
    return block;
}

RR_ENTRY void *rrmm_calloc(size_t count, size_t size)
{
    size_t total;
    void *block;
    if (RR_UNLIKELY(__builtin_mul_overflow(count, size, &total)))
        return fail(ENOMEM);
    if (!rr_fast_alloc(total, &block))
        return allocate_counted(total, RR_MIN_ALIGN, RR_COUNT_CALLOC);
    count_call(RR_COUNT_CALLOC);
    return memset(block, 0, total);
}

/* The size of a small block, if the fast paths are on and the pointer passes their checks; else
 * 0. */
RR_INLINE size_t fast_usable_size(const void *block)
{
    rr_map_entry_t entry;
    if (rr_tls.fast == &rr_shared_owner || !rr_map_fast_lookup(block, &entry) ||
        !rr_class_is_small(rr_tag_class(entry.tag)))
        return 0;
    if (rr_root.has_marks && !rr_mark_is_live(rr_mark_at(&entry), block))
        return 0;
    return rr_class_sizes[rr_tag_class(entry.tag)];
}

/* Allocates the block that realloc moves to. If that fails for a smaller size, returns `block`
 * itself, since programs expect shrinking never to fail. */
static RR_ENTRY RR_NOINLINE void *slow_destination(void *block, size_t old_size, size_t size)
{
    if (block == NULL || size > old_size)
        return rr_slow_malloc(size);
    const int saved = errno;
    void *smaller = rr_engine()->allocate(size, RR_MIN_ALIGN, false);
    errno = saved;
    return smaller != NULL ? smaller : block;
}

/* Finishes a realloc: copies `block` to `moved`, frees it, and counts the call. */
RR_INLINE void *move_to(void *moved, void *block, size_t old_size, size_t size)
{
    rr_owner_t *owner = rr_tls.fast;
    count_for(owner, RR_COUNT_REALLOC);
    if (RR_UNLIKELY(moved == block))
        return block;
    count_for(owner, RR_COUNT_REALLOC_ALLOCS);
    if (block != NULL) {
        count_for(owner, RR_COUNT_REALLOC_FREES);
        memcpy(moved, block, rr_min(size, old_size));
        rr_free(block);
    }
    return moved;
}

/* Copies `old_size` bytes at most; `block` may be NULL. */
static RR_ENTRY void *move(void *block, size_t old_size, size_t size)
{
    void *moved;
    if (!rr_fast_alloc(size, &moved) && (moved = slow_destination(block, old_size, size)) == NULL)
        return NULL;
    return move_to(moved, block, old_size, size);
}

/* A realloc within the thread's real-time cache, or NULL. */
static void *realloc_real_time(void *block, size_t size)
{
    const size_t old_size = rr_rt_usable_size(block);
    void *moved = block;
    if (old_size == 0 || (old_size - size >= RR_HEAP_MIN_BLOCK && !alloc_real_time(size, &moved)))
        return NULL;
    return move_to(moved, block, old_size, size);
}

static RR_ENTRY RR_NOINLINE void *slow_realloc(void *block, size_t size)
{
    if (size == 0) {
        rr_free(block);
        count_call(RR_COUNT_REALLOC);
        count_call(RR_COUNT_REALLOC_FREES);
        return NULL;
    }
    if (size > PTRDIFF_MAX)
        return fail(ENOMEM);
    void *resized = rr_rt_has_cache() ? realloc_real_time(block, size) : NULL;
    if (resized != NULL)
        return resized;
    const rr_engine_t *engine = rr_engine();
    resized = engine->resize(block, size);
    if (resized == NULL)
        return move(block, engine->usable_size(block), size);
    count_call(RR_COUNT_REALLOC);
    return resized;
}

RR_ENTRY void *rrmm_realloc(void *ptr, size_t size)
{
    if (ptr == NULL)
        return move(NULL, 0, size);
    const size_t old_size = fast_usable_size(ptr);
    if (old_size == 0 || size == 0 || size > RR_SMALL_MAX)
        return slow_realloc(ptr, size);
    if (!rr_still_fits(size, old_size))
        return move(ptr, old_size, size);
    count_call(RR_COUNT_REALLOC);
    return ptr;
}

RR_ENTRY void *rrmm_reallocarray(void *ptr, size_t count, size_t size)
{
    size_t total;
    return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM)
                                                       : rr_local_realloc(ptr, total);
}

RR_ENTRY void *rrmm_aligned_alloc(size_t alignment, size_t size)
{
    void *block;
    if (RR_UNLIKELY(!rr_is_power_of_two(alignment)))
        return fail(EINVAL);
    if (alignment > RR_PAGE || size > RR_TABLE_MAX ||
        !rr_fast_alloc(rr_align_up(rr_max(size, 1), alignment), &block))
        return allocate_counted(size, rr_max(alignment, RR_MIN_ALIGN), RR_COUNT_ALIGNED);
    count_call(RR_COUNT_ALIGNED);
    return block;
}

RR_ENTRY void *rrmm_memalign(size_t alignment, size_t size)
{
    return rr_local_aligned_alloc(alignment > 1 ? (size_t)2 << rr_log2(alignment - 1) : 1, size);
}

RR_ENTRY int rrmm_posix_memalign(void **ptr, size_t alignment, size_t size)
{
    const int saved = errno;
    void *block = ptr != NULL && alignment >= sizeof(void *)
                      ? rr_local_aligned_alloc(alignment, size)
                      : fail(EINVAL);
    const int error = block != NULL ? 0 : errno;
    errno = saved;
    if (block != NULL)
        *ptr = block;
    return error;
}

RR_ENTRY char *rrmm_strndup(const char *string, size_t length)
{
    if (string == NULL)
        return fail(EINVAL);
    length = strnlen(string, length);
    char *copy = rr_malloc(length + 1);
    if (copy != NULL) {
        memcpy(copy, string, length);
        copy[length] = '\0';
    }
    return copy;
}

RR_ENTRY char *rrmm_strdup(const char *string)
{
    return rr_local_strndup(string, PTRDIFF_MAX);
}

size_t rrmm_usable_size(const void *ptr)
{
    const size_t size = fast_usable_size(ptr);
    return size != 0 || ptr == NULL ? size : rr_engine()->usable_size(ptr);
}

size_t rrmm_trim(void)
{
    return rr_engine()->trim();
}

int rrmm_verify(void)
{
    return rr_engine()->verify() ? 0 : EBADMSG;
}

int rrmm_profile_write(const char *path)
{
    (void)rr_engine(); /* the options have been read */
    const int error = rr_profile_write(path);
    return error == ENOTSUP ? rr_forward_profile_write(path) : error;
}

const char *rrmm_version(void)
{
    return PACKAGE_VERSION;
}

RR_DEFINE_LOCAL_NAME(malloc);
RR_DEFINE_LOCAL_NAME(calloc);
RR_DEFINE_LOCAL_NAME(realloc);
RR_DEFINE_LOCAL_NAME(reallocarray);
RR_DEFINE_LOCAL_NAME(aligned_alloc);
RR_DEFINE_LOCAL_NAME(memalign);
RR_DEFINE_LOCAL_NAME(posix_memalign);
RR_DEFINE_LOCAL_NAME(strndup);
RR_DEFINE_LOCAL_NAME(free);
RR_DEFINE_LOCAL_NAME(usable_size);
RR_DEFINE_LOCAL_NAME(trim);
RR_DEFINE_LOCAL_NAME(verify);
RR_DEFINE_LOCAL_NAME(profile_write);
