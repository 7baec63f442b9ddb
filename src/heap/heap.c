/* Creates, extends and destroys a heap in memory. */
#include "ecc/cpu.h"
#include "heap/host.h"
#include "heap/internal.h"

_Static_assert(RRMM_HEAP_MAX_SIZE == RR_GUARD_LIMIT - 1, "a size must fit a guarded word");

static bool is_acceptable(rrmm_heap_t *const *heap, uint64_t size, unsigned flags)
{
    return heap != NULL && size >= RRMM_HEAP_MIN_SIZE && size <= RRMM_HEAP_MAX_SIZE &&
           (flags & ~(unsigned)RR_HEAP_PUBLIC_FLAGS) == 0;
}

/* The end of a heap that was never destroyed, as far as it lies in the buffer; or 0. */
static uint64_t old_end(const rrmm_heap_t *heap, uint64_t end)
{
    uint64_t seen[] = {rr_heap_decode(heap, RR_HEAP_SIGNATURE), rr_heap_decode(heap, RR_HEAP_END),
                       rr_heap_decode(heap, rr_header_at(end))};

    rr_host_mark_defined(seen, sizeof seen);
    if (seen[0] == RR_HEAP_MAGIC)
        return rr_is_block_offset(seen[1], end) ? seen[1] : end;
    return rr_is_sentinel(seen[2]) ? end : 0;
}

/* `buffer` is aligned. */
static int start(rrmm_heap_t **heap, void *buffer, size_t size, unsigned flags)
{
    const int error = (flags & RRMM_HEAP_LOCKED) != 0 ? rr_host_mlock(buffer, size) : 0;
    if (error != 0)
        return error;
    rr_cpu_detect(); /* for safe objects */
    const uint64_t old =
        (flags & RR_HEAP_MAPPED) == 0 ? old_end(buffer, rr_granule_floor(size)) : 0;
    if (old != 0)
        rr_heap_erase(buffer, old);
    rr_view_format(&(rr_view_t){.heap = buffer}, size, flags);
    *heap = buffer;
    return 0;
}

int rr_heap_align_buffer(rrmm_heap_t *const *heap, void **buffer, size_t *size, unsigned flags)
{
    const uintptr_t address = (uintptr_t)*buffer;
    if (!is_acceptable(heap, *size, flags) || *buffer == NULL || *size > UINTPTR_MAX - address)
        return EINVAL;
    const size_t skipped = -address % RR_HEAP_GRANULE;
    *buffer = (unsigned char *)*buffer + skipped;
    *size -= skipped;
    return 0;
}

int rrmm_heap_init(rrmm_heap_t **heap, void *buffer, size_t size, unsigned flags)
{
    const int error = rr_heap_align_buffer(heap, &buffer, &size, flags);
    return error != 0 ? error : start(heap, buffer, size, flags);
}

int rrmm_heap_create(rrmm_heap_t **heap, size_t size, unsigned flags)
{
    if (!is_acceptable(heap, size, flags))
        return EINVAL;
    void *buffer = rr_host_map(size);
    if (buffer == NULL)
        return ENOMEM;
    const int error = start(heap, buffer, size, flags | RR_HEAP_MAPPED);
    if (error != 0)
        rr_host_unmap(buffer, size);
    return error;
}

static int extend_held(rrmm_heap_t *heap, uint64_t flags, size_t more)
{
    rr_view_t view;
    uint64_t sentinel;
    const uint64_t old_size = rr_heap_load(heap, RR_HEAP_SIZE, RR_GUARD_LIMIT);
    if (!rr_view_memory(heap, &view) || !rr_is_size(old_size, view.end) ||
        !rr_get_header(view, view.end, &sentinel))
        return EBADMSG;

    const size_t size = (size_t)old_size;
    unsigned char *const added = (unsigned char *)heap + size;
    if (more > RRMM_HEAP_MAX_SIZE - old_size || more > UINTPTR_MAX - (uintptr_t)added)
        return EINVAL;
    if (more == 0)
        return 0;
    const bool mapped = (flags & RR_HEAP_MAPPED) != 0;
    if (mapped && !rr_host_remap(heap, size, size + more))
        return ENOMEM;
    int error = (flags & RRMM_HEAP_LOCKED) != 0 ? rr_host_mlock(added, more) : 0;
    if (error == 0)
        error = rr_view_extend(&view, size + more);
    if (error != 0 && mapped)
        (void)rr_host_remap(heap, size + more, size);
    return error;
}

int rrmm_heap_extend(rrmm_heap_t *heap, size_t more)
{
    if (heap == NULL)
        return EINVAL;
    const uint64_t flags = rr_heap_enter(heap);
    if (flags >= RR_HEAP_FLAGS_LIMIT)
        return EBADMSG;
    const int error = extend_held(heap, flags, more);
    rr_heap_leave(heap, flags);
    return error;
}

void rrmm_heap_destroy(rrmm_heap_t *heap)
{
    if (heap == NULL)
        return;
    const uint64_t flags = rr_heap_peek(heap, RR_HEAP_FLAGS);
    const uint64_t size = rr_heap_peek(heap, RR_HEAP_SIZE);
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);

    rr_heap_store(heap, RR_HEAP_SIGNATURE, 0);
    rr_heap_store(heap, RR_HEAP_FLAGS, RR_HEAP_FLAGS_LIMIT); /* later calls get EBADMSG */
    /* Better to leak a corrupt heap than to unmap memory that may not belong to it. */
    if (flags >= RR_HEAP_FLAGS_LIMIT || !rr_is_size(size, end))
        return;
    if ((flags & RR_HEAP_MAPPED) != 0) {
        rr_host_unmap(heap, (size_t)size);
        return;
    }
    rr_heap_erase(heap, end);
    rr_heap_store(heap, RR_HEAP_END, RR_HEAP_FIRST);
    rr_heap_store(heap, RR_HEAP_HANDLER_VERSION, 1); /* and call no handler */
    if ((flags & RRMM_HEAP_LOCKED) != 0)
        rr_host_munlock(heap, (size_t)size);
}
