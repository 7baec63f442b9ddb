/* Lists objects by dl_iterate_phdr, during which none can be unmapped. */
#include "os/objects.h"

#include <dlfcn.h>
#include <sys/auxv.h>

enum {
#ifdef __GLIBC__
    UNLOADS = true,
#else
    UNLOADS = false, /* musl never unloads, and gives the unused parts of pages to malloc */
#endif
};

struct listing {
    int (*visit)(const struct rr_os_object *object, void *context);
    void *context;
    uintptr_t loader;
    bool may_unload;
};

static bool contains(const struct rr_os_object *object, uintptr_t address)
{
    for (size_t i = 0; i < object->count; i++)
        if (object->headers[i].p_type == PT_LOAD &&
            address - (object->bias + object->headers[i].p_vaddr) < object->headers[i].p_memsz)
            return true;
    return false;
}

/* The list starts with the program. The objects up to the loader itself were loaded at start-up,
 * and are never unloaded. */
static int list_one(struct dl_phdr_info *info, size_t size, void *context)
{
    struct listing *const listing = context;
    struct rr_os_object object = {.bias = info->dlpi_addr,
                                  .headers = info->dlpi_phdr,
                                  .count = info->dlpi_phnum,
                                  .may_unload = listing->may_unload,
                                  .loads = info->dlpi_adds};
    const uintptr_t vdso = getauxval(AT_SYSINFO_EHDR);

    (void)size;
    if (UNLOADS && (listing->loader == 0 || contains(&object, listing->loader)))
        listing->may_unload = true;
    if (vdso != 0 && contains(&object, vdso))
        return 0;
    return listing->visit(&object, listing->context);
}

/* Finds an address in the loader through the program's DT_DEBUG, which works even if the loader was
 * run as a command. */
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
    /* An object is listed before it is relocated. This waits for the lock that dlopen holds. */
    (void)dladdr(&listing, &unused);
    return error;
}
