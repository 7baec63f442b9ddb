/* Writes and checks the markers of libraries that may be unloaded. */
#include "seal/marker.h"

#include "os/memory.h"
#include "os/patch.h"

#include <errno.h>

enum {
    SERIAL_BITS = 40
};

/* Either word is enough, so that a flip is not mistaken for an unloading. */
struct marker {
    uint64_t words[2];
};

/* Turns a serial into a word of the marker at `place`, and back. */
static uint64_t scramble(uint64_t bits, uintptr_t place, size_t word)
{
    return bits ^ ((uint64_t)place + word) * UINT64_C(0x9E3779B97F4A7C15);
}

int rr_marker_check(uintptr_t marker, uint64_t serial)
{
    struct marker found;
    const int error = rr_os_peek(&found, marker, sizeof found);

    if (error != 0)
        return error == EFAULT ? ESTALE : error;
    return scramble(found.words[0], marker, 0) == serial ||
                   scramble(found.words[1], marker, 1) == serial
               ? 0
               : ESTALE;
}

/* Every heap, and every copy of this library, shares one marker; so one that is there stays. */
static bool set_marker(rr_marker_t *found, uintptr_t place, uint64_t loads)
{
    struct marker marker;

    if (rr_os_peek(&marker, place, sizeof marker) != 0)
        return false;
    found->address = place;
    found->serial = scramble(marker.words[0], place, 0);
    if (found->serial >> SERIAL_BITS == 0 && found->serial == scramble(marker.words[1], place, 1))
        return true;
    found->serial = loads % (UINT64_C(1) << SERIAL_BITS);
    for (size_t word = 0; word < RR_COUNT(marker.words); word++)
        marker.words[word] = scramble(found->serial, place, word);
    /* `--protect` treats a forced write to read-only memory as damage. */
    if (!rr_os_poke(place, &marker, sizeof marker) &&
        !rr_os_write_unprotected(place, &marker, sizeof marker))
        rr_os_patch(place, &marker, sizeof marker);
    return rr_marker_check(place, found->serial) == 0;
}

/* From the last segment down, since the last page of the variables is usually a private copy
 * already. */
bool rr_marker_place(const struct rr_os_object *object, rr_marker_t *found)
{
    for (size_t i = object->count; i-- != 0;) {
        const ElfW(Phdr) *const load = &object->headers[i];
        const uintptr_t start = object->bias + load->p_vaddr, end = start + load->p_memsz;
        const uintptr_t after = rr_align_up(end, rr_os_page_size()) - sizeof(struct marker);
        const uintptr_t before = rr_align_down(start, rr_os_page_size());

        if (load->p_type == PT_LOAD && load->p_memsz != 0 &&
            ((after >= end && set_marker(found, after, object->loads)) ||
             (start - before >= sizeof(struct marker) && set_marker(found, before, object->loads))))
            return true;
    }
    return false;
}
