/* Moves a range one mapping at a time. */
#include "protect/remap.h"

#include "os/memory.h"
#include "os/proc.h"

#include <errno.h>
#include <sys/mman.h>

enum {
    KEEP_SOURCE = 4 /* MREMAP_DONTUNMAP */
};

/* The end of the first piece; 0 unless the range is made of two or more that could have merged.
 * `*last` becomes the start of the last. */
static uintptr_t find_pieces(uintptr_t start, uintptr_t end, uintptr_t *last)
{
    rr_proc_reader_t maps = {.fd = rr_os_proc_open("maps", false)};
    rr_mapping_line_t piece = {0}, next;
    bool is_complete = rr_proc_seek_mapping(&maps, start, &piece) && piece.start <= start;
    const uintptr_t first_end = piece.end;

    while (is_complete && piece.end < end) {
        is_complete = rr_proc_mapping(&maps, &next, NULL) && rr_proc_could_merge(&piece, &next);
        piece = is_complete ? next : piece;
    }
    rr_os_close(maps.fd);
    *last = piece.start;
    return is_complete && first_end < end ? first_end : 0;
}

/* The monitor may merge or split pieces meanwhile, so each is looked up just before it is moved.
 * The last one takes the growth. Returns the bytes that have been moved. */
static size_t move_pieces(char *from, size_t size, size_t new_size, char *to, int flags,
                          rr_remap_fn *remap)
{
    size_t done = 0;

    for (unsigned failures = 0; done < size && failures < 3;) {
        uintptr_t last;
        const uintptr_t end = find_pieces((uintptr_t)from + done, (uintptr_t)from + size, &last);
        const size_t piece = end != 0 ? end - (uintptr_t)from - done : size - done;

        if (remap(&(rr_remap_t){from + done, piece, end != 0 ? piece : new_size - done,
                                flags | MREMAP_MAYMOVE | MREMAP_FIXED, to + done}) != MAP_FAILED)
            done += piece;
        else
            failures++;
    }
    return done;
}

static void *move(const rr_remap_t *request, size_t size, size_t new_size, rr_remap_fn *remap)
{
    const bool is_fixed = (request->flags & MREMAP_FIXED) != 0;
    char *const from = request->start;
    char *const to = is_fixed ? request->new_start : rr_os_map_unreserved(NULL, new_size);
    const size_t kept = rr_min(size, new_size);
    const size_t done =
        to == NULL ? 0 : move_pieces(from, kept, new_size, to, request->flags & KEEP_SOURCE, remap);

    if (done == kept) {
        if (size > kept)
            (void)rr_os_unmap(from + kept, size - kept);
        return to;
    }
    const int error = to == NULL ? ENOMEM : errno;
    (void)move_pieces(to, done, done, from, 0, remap);
    if (!is_fixed && to != NULL)
        (void)rr_os_unmap(to + done, new_size - done);
    errno = error;
    return MAP_FAILED;
}

static bool has_bad_target(const rr_remap_t *request, size_t size, size_t new_size)
{
    const uintptr_t from = (uintptr_t)request->start, to = (uintptr_t)request->new_start;

    return (request->flags & MREMAP_MAYMOVE) == 0 || to % rr_os_page_size() != 0 ||
           to + new_size <= to || (to < from + size && from < to + new_size) ||
           ((request->flags & KEEP_SOURCE) != 0 && size != new_size);
}

/* A move to a fixed address can fail after it has unmapped the target, so the whole range is not
 * tried first.
 */
void *rr_remap_in_pieces(const rr_remap_t *request, rr_remap_fn *remap)
{
    const int saved = errno;
    const bool is_fixed = (request->flags & MREMAP_FIXED) != 0;
    const size_t size = rr_align_up(request->size, rr_os_page_size());
    const size_t new_size = rr_align_up(request->new_size, rr_os_page_size());
    const uintptr_t start = (uintptr_t)request->start;
    uintptr_t last;
    void *result = is_fixed ? MAP_FAILED : remap(request);

    if (!is_fixed && (result != MAP_FAILED || errno != EFAULT))
        return result;
    errno = saved;
    if (start % rr_os_page_size() != 0 || (is_fixed && has_bad_target(request, size, new_size)) ||
        find_pieces(start, start + rr_min(size, new_size), &last) == 0)
        return remap(request);
    if ((request->flags & (MREMAP_FIXED | KEEP_SOURCE)) == 0 &&
        remap(&(rr_remap_t){(void *)last, start + size - last, start + new_size - last, 0, NULL}) !=
            MAP_FAILED)
        return request->start;
    if ((request->flags & MREMAP_MAYMOVE) == 0)
        return MAP_FAILED;
    result = move(request, size, new_size, remap);
    if (result != MAP_FAILED)
        errno = saved;
    return result;
}
