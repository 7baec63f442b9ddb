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
struct witness {
    uint64_t words[2];
};

struct listing {
    int (*visit)(const struct rr_os_object *object, void *context);
    void *context;
    uintptr_t loader;
    bool may_go;
};

/* Turns a serial into a word of the witness at `place`, and back. */
static uint64_t disguise(uint64_t bits, uintptr_t place, size_t word)
{
    return bits ^ ((uint64_t)place + word) * UINT64_C(0x9E3779B97F4A7C15);
}

int rr_witness_check(uintptr_t witness, uint64_t serial)
{
    struct witness found;
    const int error = rr_os_peek(&found, witness, sizeof found);

    if (error != 0)
        return error == EFAULT ? ESTALE : error;
    return disguise(found.words[0], witness, 0) == serial ||
                   disguise(found.words[1], witness, 1) == serial
               ? 0
               : ESTALE;
}

/* Every heap, and every copy of this library, shares one witness; so one that is there stays. */
static bool set_witness(struct rr_os_object *object, uintptr_t place, uint64_t loads)
{
    struct witness witness;

    if (rr_os_peek(&witness, place, sizeof witness) != 0)
        return false;
    object->witness = place;
    object->serial = disguise(witness.words[0], place, 0);
    if (object->serial >> SERIAL_BITS == 0 &&
        object->serial == disguise(witness.words[1], place, 1))
        return true;
    object->serial = loads % (UINT64_C(1) << SERIAL_BITS);
    for (size_t word = 0; word < RR_COUNT(witness.words); word++)
        witness.words[word] = disguise(object->serial, place, word);
    /* `--protect` takes a forced write to read-only memory for damage. */
    if (!rr_os_poke(place, &witness, sizeof witness) &&
        !rr_os_write_unprotected(place, &witness, sizeof witness))
        rr_os_patch(place, &witness, sizeof witness);
    return rr_witness_check(place, object->serial) == 0;
}

/* From the last segment down, since the end of the variables is as a rule private already. */
static bool find_witness(struct rr_os_object *object, uint64_t loads)
{
    for (size_t i = object->count; i-- != 0;) {
        const ElfW(Phdr) *const load = &object->headers[i];
        const uintptr_t start = object->bias + load->p_vaddr, end = start + load->p_memsz;
        const uintptr_t after = rr_align_up(end, rr_os_page_size()) - sizeof(struct witness);
        const uintptr_t before = rr_align_down(start, rr_os_page_size());

        if (load->p_type == PT_LOAD && load->p_memsz != 0 &&
            ((after >= end && set_witness(object, after, loads)) ||
             (start - before >= sizeof(struct witness) && set_witness(object, before, loads))))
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
    if (may_go && !find_witness(&object, info->dlpi_adds))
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
