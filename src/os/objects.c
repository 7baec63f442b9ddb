/* Lists objects by dl_iterate_phdr, during which none can be unmapped. */
#include "os/objects.h"

#include "os/memory.h"
#include "os/patch.h"

#include <dlfcn.h>
#include <errno.h>
#include <sys/auxv.h>

enum {
#ifdef __GLIBC__
    UNLOADS = true,
#else
    UNLOADS = false, /* musl never does, and gives the unused parts of pages to malloc */
#endif
    SERIAL_BITS = 40
};

/* Either word is enough, so that a flip does not pass for an unloading. */
struct marker {
    uint64_t words[2];
};

struct listing {
    int (*visit)(const struct rr_os_object *object, void *context);
    void *context;
    uintptr_t loader;
    bool may_go;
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
static bool set_marker(struct rr_os_object *object, uintptr_t place, uint64_t loads)
{
    struct marker marker;

    if (rr_os_peek(&marker, place, sizeof marker) != 0)
        return false;
    object->marker = place;
    object->serial = scramble(marker.words[0], place, 0);
    if (object->serial >> SERIAL_BITS == 0 && object->serial == scramble(marker.words[1], place, 1))
        return true;
    object->serial = loads % (UINT64_C(1) << SERIAL_BITS);
    for (size_t word = 0; word < RR_COUNT(marker.words); word++)
        marker.words[word] = scramble(object->serial, place, word);
    /* `--protect` takes a forced write to read-only memory for damage. */
    if (!rr_os_poke(place, &marker, sizeof marker) &&
        !rr_os_write_unprotected(place, &marker, sizeof marker))
        rr_os_patch(place, &marker, sizeof marker);
    return rr_marker_check(place, object->serial) == 0;
}

/* From the last segment down, since the end of the variables is as a rule private already. */
static bool find_marker(struct rr_os_object *object, uint64_t loads)
{
    for (size_t i = object->count; i-- != 0;) {
        const ElfW(Phdr) *const load = &object->headers[i];
        const uintptr_t start = object->bias + load->p_vaddr, end = start + load->p_memsz;
        const uintptr_t after = rr_align_up(end, rr_os_page_size()) - sizeof(struct marker);
        const uintptr_t before = rr_align_down(start, rr_os_page_size());

        if (load->p_type == PT_LOAD && load->p_memsz != 0 &&
            ((after >= end && set_marker(object, after, loads)) ||
             (start - before >= sizeof(struct marker) && set_marker(object, before, loads))))
            return true;
    }
    return false;
}

static bool holds(const struct rr_os_object *object, uintptr_t address)
{
    for (size_t i = 0; i < object->count; i++)
        if (object->headers[i].p_type == PT_LOAD &&
            address - (object->bias + object->headers[i].p_vaddr) < object->headers[i].p_memsz)
            return true;
    return false;
}

/* The list starts with the program, and all up to the loader itself came with it. */
static int list_one(struct dl_phdr_info *info, size_t size, void *context)
{
    struct listing *const listing = context;
    struct rr_os_object object = {
        .bias = info->dlpi_addr, .headers = info->dlpi_phdr, .count = info->dlpi_phnum};
    const uintptr_t kernels = getauxval(AT_SYSINFO_EHDR);
    const bool may_go = listing->may_go;

    (void)size;
    if (UNLOADS && (listing->loader == 0 || holds(&object, listing->loader)))
        listing->may_go = true;
    if (kernels != 0 && holds(&object, kernels))
        return 0;
    if (may_go && !find_marker(&object, info->dlpi_adds))
        return ENOTSUP;
    return listing->visit(&object, listing->context);
}

/* The program's DT_DEBUG leads to it even where the loader was run as a command. */
static int find_loader(struct dl_phdr_info *program, size_t size, void *loader)
{
    (void)size;
    for (size_t i = 0; i < program->dlpi_phnum; i++) {
        const ElfW(Dyn) *entry = (const void *)(program->dlpi_addr + program->dlpi_phdr[i].p_vaddr);

        for (; program->dlpi_phdr[i].p_type == PT_DYNAMIC && entry->d_tag != DT_NULL; entry++)
            if (entry->d_tag == DT_DEBUG && entry->d_un.d_ptr != 0)
                *(uintptr_t *)loader = ((const struct r_debug *)entry->d_un.d_ptr)->r_brk;
    }
    return 1;
}

int rr_os_objects(int (*visit)(const struct rr_os_object *object, void *context), void *context)
{
    struct listing listing = {.visit = visit, .context = context, .loader = getauxval(AT_BASE)};
    Dl_info unused;

    if (listing.loader == 0)
        dl_iterate_phdr(find_loader, &listing.loader);

    const int error = dl_iterate_phdr(list_one, &listing);
    /* An object is listed before it is relocated.  This waits for the lock that dlopen holds. */
    (void)dladdr(&listing, &unused);
    return error;
}
