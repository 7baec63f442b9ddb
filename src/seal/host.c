/* seal/host.h under Linux. A library may be unloaded at any moment, and no scrub may wait for the
 * loader. So the kernel makes a copy to work on, and a copy that differs from its seal is damage
 * only if the library's marker shows, after the copy, that it is still loaded. */
#include "seal/host.h"

#include "os/memory.h"
#include "os/patch.h"
#include "seal/marker.h"
#include "seal/segment.h"

#include <errno.h>

enum {
    STORE_TRIES = 16
};

void rr_seal_put(const void *address, const void *bytes, size_t size)
{
    if (!rr_os_poke((uintptr_t)address, bytes, size))
        rr_os_patch((uintptr_t)address, bytes, size);
}

/* Not by rr_os_patch: to --protect, a change to memory that was never writable is damage. Another
 * heap's thread may make the page read-only again in between, so it tries more than once. */
bool rr_seal_store(const void *address, const void *bytes, size_t size)
{
    bool stored = rr_os_poke((uintptr_t)address, bytes, size);

    for (unsigned tries = 0; tries < STORE_TRIES && !stored; tries++)
        stored = rr_os_write_unprotected((uintptr_t)address, bytes, size);
    return stored;
}

bool rr_seal_is_unloaded(const struct rr_seal *seal)
{
    return seal->marker != 0 && rr_marker_check(seal->marker, seal->serial) == ESTALE;
}

unsigned rr_seal_scan_segment(const struct rr_seal *seal, const struct rr_group *group,
                              size_t first, size_t end)
{
    uint8_t copy[RR_GROUP_PAGE];
    struct rr_group window = *group;
    unsigned stripes = 0;

    for (; seal->marker != 0 && first < end && first * RR_SECTOR < group->size;) {
        const size_t offset = first * RR_SECTOR;
        const size_t size = rr_min(rr_min(end * RR_SECTOR, group->size) - offset, sizeof copy);
        const size_t next = first + (size + RR_SECTOR - 1) / RR_SECTOR;

        if (rr_os_peek(copy, (uintptr_t)group->data + offset, size) != 0)
            return 1;
        window.data = (const uint8_t *)((uintptr_t)copy - offset);
        stripes |= rr_group_scan(&window, first, next);
        first = next;
    }
    return stripes | rr_group_scan(group, first, end);
}

enum rr_group_result rr_seal_repair_segment(const struct rr_seal *seal,
                                            const struct rr_group *group, unsigned stripe,
                                            const struct rr_repairer *repairer)
{
    const struct rr_segment_repairer in_place = {.start = (uintptr_t)group->data,
                                                 .is_code = (seal->flags & RR_SEAL_CODE) != 0,
                                                 .was_traced = (seal->flags & RR_SEAL_TRACED) != 0,
                                                 .report = repairer->report,
                                                 .context = repairer->context};

    if (seal->marker == 0)
        return rr_segment_repair(group, stripe, &in_place);

    /* Without memory for the copy, or a means to make it, the next pass tries again. */
    const size_t room = rr_align_up(group->size, rr_os_page_size());
    uint8_t *const bytes = rr_os_map(room);
    enum rr_group_result result = RR_GROUP_INTACT;
    struct rr_group copy = *group;

    if (bytes == NULL)
        return result;
    copy.data = bytes;
    if (rr_os_peek(bytes, in_place.start, group->size) == 0 &&
        rr_marker_check(seal->marker, seal->serial) == 0)
        result = rr_segment_repair(&copy, stripe, &in_place);
    (void)rr_os_unmap(bytes, room);
    return result;
}
