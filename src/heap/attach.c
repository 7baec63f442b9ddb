/* Attaches to a heap whose process has ended or whose first page is lost, and replaces a page that
 * has failed.
 *
 * The headers form a chain between any two instructions of a call. So an interrupted call has
 * either taken effect or not, and everything else can be rebuilt from the headers. */
#include "ecc/cpu.h"
#include "heap/host.h"
#include "heap/scrub.h"

static uint64_t corrected(const rrmm_heap_t *heap, uint64_t offset)
{
    return rr_guard_correct(rr_heap_raw(heap, offset), offset);
}

/* The end of the heap in these bytes, or 0. Two words must agree on it, or random bytes could look
 * like a heap. The exception is an intact sentinel, which is all that remains without the first
 * page. A sentinel with a flip is not enough: a buffer that starts 2^k bytes too late looks the
 * same. */
static uint64_t find_end(const rrmm_heap_t *heap, uint64_t size)
{
    const uint64_t end = corrected(heap, RR_HEAP_END);
    const uint64_t recorded = corrected(heap, RR_HEAP_SIZE);
    const uint64_t signature = corrected(heap, RR_HEAP_SIGNATURE);
    const uint64_t least = RRMM_HEAP_MIN_SIZE - RR_HEAP_GRANULE;

    if (signature == 0) /* destroyed, or never finished */
        return 0;
    if (end >= least && end % RR_HEAP_GRANULE == 0 && rr_is_size(recorded, end))
        return end <= size ? end : 0;
    if (signature == RR_HEAP_MAGIC && end >= least && rr_is_block_offset(end, size + 1) &&
        rr_is_sentinel(corrected(heap, rr_header_at(end))))
        return end;
    for (uint64_t at = rr_granule_floor(size); at >= least; at -= RR_HEAP_GRANULE)
        if (rr_is_sentinel(rr_heap_decode(heap, rr_header_at(at))))
            return at;
    return 0;
}

/* Restores the control words that a scrub needs, and resets what belonged to the old process: the
 * lock, the handler, the mapping flag and the scrub's progress. */
static void reset_control(rr_view_t view, uint64_t size, unsigned flags)
{
    rrmm_heap_t *const heap = view.heap;
    const uint64_t recorded = corrected(heap, RR_HEAP_SIZE);
    const uint64_t phase = corrected(heap, RR_HEAP_PHASE);

    if (rr_is_size(recorded, view.end) && recorded <= size)
        size = recorded;
    rr_lock_init(rr_heap_lock_of(heap));
    rr_heap_store(heap, RR_HEAP_FLAGS, flags);
    rr_heap_store(heap, RR_HEAP_END, view.end);
    rr_heap_store(heap, RR_HEAP_SIZE, rr_is_size(size, view.end) ? size : view.end);
    rr_heap_set_handler(heap, NULL, NULL);
    for (uint64_t offset = RR_HEAP_FAILED; offset < RR_HEAP_BACKUP; offset += RR_HEAP_WORD)
        if ((offset < RR_HEAP_RETIRED || offset >= RR_HEAP_SPARE) &&
            corrected(heap, offset) >= RR_GUARD_LIMIT)
            rr_heap_store(heap, offset, 0);
    rr_heap_store(heap, RR_HEAP_STUCK_WORD, 0);
    rr_heap_store(heap, RR_HEAP_PHASE,
                  RR_PHASE_NEEDS_RECOUNT | RR_PHASE_COUNT_RETIRED |
                      (phase < RR_PHASE_LIMIT ? phase & RR_PHASE_MISMATCH : RR_PHASE_MISMATCH));
    rr_heap_set_cursor(heap, 0);
    rr_heap_store(heap, RR_HEAP_SIGNATURE, RR_HEAP_MAGIC);
}

/* Erases stray headers inside a free block that an interrupted call had unlinked: those that a
 * merge had yet to erase, or that a split had already stored. */
static void erase_unfinished(rr_view_t view)
{
    uint64_t header;

    for (uint64_t block = RR_HEAP_FIRST; (header = rr_valid_header(view, block)) != 0;
         block += rr_granule_floor(header)) {
        const uint64_t back = rr_heap_peek(view.heap, rr_back_at(block));
        if (!rr_is_free(header) || back >= view.end || back % RR_HEAP_WORD != 0)
            continue;
        const uint64_t named = rr_heap_peek(view.heap, back);
        if (named == block || named >= view.end)
            continue;
        for (uint64_t at = block + RR_HEAP_MIN_BLOCK; at < block + rr_granule_floor(header);
             at += RR_HEAP_GRANULE)
            if (rr_heap_decode(view.heap, rr_header_at(at)) - 1 < view.end)
                rr_heap_store(view.heap, rr_header_at(at), 0);
    }
}

/* Restores the chain of headers. */
static void scrub_whole(rrmm_heap_t *heap, const rr_heap_object_finder_t *finder)
{
    for (rr_heap_scrub_result_t step = {0}; !step.wrapped;) {
        (void)rr_heap_scrub(heap, finder, &step);
        if (step.block.offset != 0)
            rr_heap_scrub_advance(heap, &step.block);
    }
}

/* Rebuilds all free lists. A scrub only checks the two ends of each link, so it can miss a cycle;
 * this trusts no link. */
static void rebuild_from_headers(rr_view_t view)
{
    rr_rebuild_t rebuild;
    uint64_t block = RR_HEAP_FIRST;
    uint64_t header;

    while ((header = rr_valid_header(view, block)) != 0)
        block += rr_granule_floor(header);
    if (block != view.end) /* a header could not be stored */
        return;
    const uint64_t size = rr_heap_peek(view.heap, RR_HEAP_SIZE);
    rr_rebuild_begin(&view, &rebuild, view.end);
    for (block = RR_HEAP_FIRST; (header = rr_valid_header(view, block)) != 0;
         block += rr_granule_floor(header))
        if (!rr_is_free(header))
            rr_rebuild_keep(&view, &rebuild, block, header);
    rr_rebuild_finish(&view, &rebuild);
    rr_heap_store(view.heap, RR_HEAP_SIZE, size);
}

int rr_heap_attach(rrmm_heap_t **heap, void *buffer, size_t size, unsigned flags,
                   const rr_heap_object_finder_t *finder)
{
    int error = rr_heap_align_buffer(heap, &buffer, &size, flags);
    if (error != 0)
        return error;
    const rr_view_t view = {.heap = buffer, .end = find_end(buffer, size)};
    if (view.end == 0)
        return EBADMSG;
    error = (flags & RRMM_HEAP_LOCKED) != 0 ? rr_host_mlock(buffer, (size_t)view.end) : 0;
    if (error != 0)
        return error;

    rr_cpu_detect(); /* for safe objects */
    reset_control(view, size, flags);
    erase_unfinished(view);
    scrub_whole(view.heap, finder);
    rebuild_from_headers(view);
    *heap = view.heap;
    return 0;
}

/* It reads nothing before the page is replaced, and takes no lock. */
int rrmm_heap_replace_page(void *buffer, size_t size, const void *address, size_t length)
{
    const uintptr_t start = (uintptr_t)buffer;

    if (buffer == NULL || size < RRMM_HEAP_MIN_SIZE || size > UINTPTR_MAX - start ||
        (length & (length - 1)) != 0)
        return EINVAL;
    length = rr_max(length, rr_host_page_size());
    const uintptr_t page = rr_align_down((uintptr_t)address, length);
    if (page < start || page - start >= size || length > size - (page - start))
        return ERANGE;
    if (!rr_host_replace((void *)page, length))
        return ENOMEM;

    const rrmm_heap_t *const heap = (const rrmm_heap_t *)rr_align_up(start, RR_HEAP_GRANULE);
    if (page < (uintptr_t)heap + RR_HEAP_SUMMARY)
        return ESTALE;
    /* Not an atomic load, which on some processors takes a lock that the failed access may hold.
     * The flags never change. */
    uint64_t word;
    __builtin_memcpy(&word, (const unsigned char *)heap + RR_HEAP_FLAGS, sizeof word);
    const uint64_t flags = rr_guard_correct(word, RR_HEAP_FLAGS);
    if (flags < RR_HEAP_FLAGS_LIMIT && (flags & RRMM_HEAP_LOCKED) != 0)
        rr_host_mlock_again((void *)page, length);
    return 0;
}
