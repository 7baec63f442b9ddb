/* Allocating from a heap in memory. */
#include "heap/host.h"
#include "heap/internal.h"

enum {
    ALLOC_FLAGS = RRMM_ALLOC_ZERO | RRMM_ALLOC_TRANSIENT,
    MAX_RETRIES = 4 /* damaged lists, or stuck words, that one allocation may skip */
};

/* Tries the lists one by one, needing no bitmap, so that one damaged block does not put all larger
 * ones out of reach. */
static int take_around_damage(rr_view_t view, const rr_request_t *request, uint64_t *block)
{
    rr_part_t part = {.need = rr_block_size_for(request->size)};
    unsigned retries = 0;

    for (size_t list = rr_heap_class(part.need); list < RR_HEAP_CLASSES && retries < MAX_RETRIES;
         list++) {
        int error = rr_part_try(view, request, list, &part);
        if (error == 0)
            error = rr_part_take(view, &part, list, request->kind, block);
        if (error == 0)
            return 0;
        retries += error == EBADMSG;
    }
    return EBADMSG;
}

/* The size of a live block, with its header. */
static uint64_t size_of(const rrmm_heap_t *heap, uint64_t block)
{
    return rr_granule_floor(rr_heap_peek(heap, rr_header_at(block)));
}

/* The slow path, after a first try that failed, or that met a stuck word or a recount. */
static RR_COLD int alloc_slow(rrmm_heap_t *heap, const rr_request_t *request, int error,
                              uint64_t *block)
{
    rr_view_t view;
    if (!rr_view_memory(heap, &view))
        return EBADMSG;
    for (unsigned retries = 0;; retries++) {
        if (error == EBADMSG)
            error = take_around_damage(view, request, block);
        if (error != 0)
            break;
        rr_heap_account(heap, *block, request->kind, 0, size_of(heap, *block));
        if (!rr_heap_undo_if_stuck(heap, *block, request->kind))
            break;
        error = retries < MAX_RETRIES ? rr_view_take(&view, request, block) : ENOMEM;
    }
    if (error == ENOMEM)
        rr_heap_count(heap, RR_HEAP_FAILED);
    return error;
}

int rr_heap_alloc_held(rrmm_heap_t *heap, const rr_request_t *request, uint64_t *block)
{
    rr_view_t view;
    if (!rr_view_memory(heap, &view))
        return EBADMSG;
    const int error = rr_take(view, request, block);
    return error == 0 && !rr_heap_needs_slow_path(heap) ? 0
                                                        : alloc_slow(heap, request, error, block);
}

static RR_COLD void *fail(int error)
{
    rr_host_set_error(error);
    return NULL;
}

/* Unlocks, and turns the outcome into a result. */
RR_INLINE void *unlock_and_return(rrmm_heap_t *heap, uint64_t flags, int error, uint64_t block)
{
    rr_heap_leave(heap, flags);
    return error == 0 ? (unsigned char *)heap + (size_t)block : fail(error);
}

static RR_COLD void *alloc_plain_slow(rrmm_heap_t *heap, uint64_t flags, size_t size,
                                      bool transient, int error, uint64_t block)
{
    const rr_request_t request = {.size = size, .kind = RR_BLOCK_PLAIN, .transient = transient};

    error = alloc_slow(heap, &request, error, &block);
    return unlock_and_return(heap, flags, error, block);
}

/* alloc_aligned, specialised for the default alignment. */
RR_INLINE void *alloc_plain(rrmm_heap_t *heap, size_t size, bool transient)
{
    const uint64_t flags = rr_heap_enter(heap);
    if (flags >= RR_HEAP_FLAGS_LIMIT)
        return fail(EBADMSG);
    rr_view_t view;
    if (!rr_view_memory(heap, &view))
        return unlock_and_return(heap, flags, EBADMSG, 0);

    const rr_request_t request = {.size = size, .kind = RR_BLOCK_PLAIN, .transient = transient};
    uint64_t block = 0;
    const int error = rr_take(view, &request, &block);
    if (RR_UNLIKELY(error != 0 || rr_heap_needs_slow_path(heap)))
        return alloc_plain_slow(heap, flags, size, transient, error, block);
    return unlock_and_return(heap, flags, 0, block);
}

void *rrmm_heap_alloc(rrmm_heap_t *heap, size_t size)
{
    return heap == NULL ? fail(EINVAL) : alloc_plain(heap, size, false);
}

static RR_NOINLINE void *alloc_transient(rrmm_heap_t *heap, size_t size)
{
    return alloc_plain(heap, size, true);
}

static RR_NOINLINE void *alloc_aligned(rrmm_heap_t *heap, size_t size, size_t alignment,
                                       bool transient)
{
    const uint64_t flags = rr_heap_enter(heap);
    if (flags >= RR_HEAP_FLAGS_LIMIT)
        return fail(EBADMSG);

    const rr_request_t request = {
        .size = size, .alignment = alignment, .kind = RR_BLOCK_PLAIN, .transient = transient};
    uint64_t block = 0;
    const int error = rr_heap_alloc_held(heap, &request, &block);
    return unlock_and_return(heap, flags, error, block);
}

RR_INLINE void *alloc_placed(rrmm_heap_t *heap, size_t size, size_t alignment, unsigned flags)
{
    const bool transient = (flags & RRMM_ALLOC_TRANSIENT) != 0;

    if (alignment > RR_HEAP_GRANULE)
        return alloc_aligned(heap, size, alignment, transient);
    return transient ? alloc_transient(heap, size) : rrmm_heap_alloc(heap, size);
}

/* Not inlined, so that the other cases are tail calls. */
static RR_NOINLINE void *alloc_zeroed(rrmm_heap_t *heap, size_t size, size_t alignment,
                                      unsigned flags)
{
    void *ptr = alloc_placed(heap, size, alignment, flags);

    return ptr != NULL ? __builtin_memset(ptr, 0, size) : NULL;
}

void *rrmm_heap_alloc_ex(rrmm_heap_t *heap, size_t size, size_t alignment, unsigned flags)
{
    if (heap == NULL || (alignment & (alignment - 1)) != 0 || (flags & ~(unsigned)ALLOC_FLAGS) != 0)
        return fail(EINVAL);
    return (flags & RRMM_ALLOC_ZERO) != 0 ? alloc_zeroed(heap, size, alignment, flags)
                                          : alloc_placed(heap, size, alignment, flags);
}

int rr_heap_resize_held(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind, uint64_t size)
{
    rr_view_t view;
    rr_live_t live;
    int error = rr_heap_identify(heap, block, kind, &view, &live);

    if (error == 0)
        error = rr_view_resize(&view, &live, size);
    if (error == 0 && rr_heap_needs_slow_path(heap)) {
        rr_heap_account(heap, block, kind, rr_granule_floor(live.header), size_of(heap, block));
        rr_heap_retire_stuck(heap, block);
    }
    return error;
}

/* rr_heap_resize_held, but a live block that is not aligned has to move. */
static int resize_if_aligned(rrmm_heap_t *heap, uint64_t block, size_t size, size_t alignment)
{
    rr_view_t view;
    rr_live_t live;

    if (alignment <= RR_HEAP_GRANULE || (((uintptr_t)heap + block) & (alignment - 1)) == 0)
        return rr_heap_resize_held(heap, block, RR_BLOCK_PLAIN, size);
    const int error = rr_heap_identify(heap, block, RR_BLOCK_PLAIN, &view, &live);
    return error != 0 ? error : ENOMEM;
}

void *rrmm_heap_realloc_ex(rrmm_heap_t *heap, void *ptr, size_t size, size_t alignment,
                           unsigned flags)
{
    if ((alignment & (alignment - 1)) != 0 || (flags & ~(unsigned)RRMM_ALLOC_TRANSIENT) != 0)
        return fail(EINVAL);
    if (heap == NULL || ptr == NULL)
        return rrmm_heap_alloc_ex(heap, size, alignment, flags);
    if (size == 0) {
        const int error = rrmm_heap_free(heap, ptr);
        return error != 0 ? fail(error) : NULL;
    }
    const uint64_t heap_flags = rr_heap_enter(heap);
    if (heap_flags >= RR_HEAP_FLAGS_LIMIT)
        return fail(EBADMSG);
    const uint64_t block = (uintptr_t)ptr - (uintptr_t)heap;
    rr_block_t old;
    int error = resize_if_aligned(heap, block, size, alignment);
    if (error != ENOMEM)
        return unlock_and_return(heap, heap_flags, error, block);

    const rr_request_t request = {
        .size = size, .alignment = alignment, .kind = RR_BLOCK_PLAIN, .transient = flags != 0};
    uint64_t new_block = 0;
    error = rr_heap_describe(heap, block, &old);
    if (error == 0)
        error = rr_heap_alloc_held(heap, &request, &new_block);
    void *moved = unlock_and_return(heap, heap_flags, error, new_block);
    if (error != 0)
        return NULL;
    /* Outside the lock, so that no other thread's worst case depends on the size. If the old block
     * has been damaged since, it is reported and leaks: the data is safe. */
    __builtin_memcpy(moved, ptr, rr_min((size_t)old.size, size));
    (void)rrmm_heap_free(heap, ptr);
    return moved;
}

void *rrmm_heap_realloc(rrmm_heap_t *heap, void *ptr, size_t size)
{
    return rrmm_heap_realloc_ex(heap, ptr, size, 0, 0);
}
