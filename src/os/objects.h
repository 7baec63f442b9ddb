/* The ELF objects that the dynamic loader has loaded. */
#ifndef RR_OS_OBJECTS_H
#define RR_OS_OBJECTS_H

#include "os/compiler.h"

#include <link.h>

struct rr_os_object {
    uintptr_t bias;
    const ElfW(Phdr) * headers;
    size_t count;
    bool may_unload;
    uint64_t loads; /* how many objects the loader has loaded so far */
};

/* Calls `visit` for each object but the vDSO, under the loader's lock, until one call returns an
 * error. On return, every object that was visited has been relocated or unloaded. */
int rr_os_objects(int (*visit)(const struct rr_os_object *object, void *context), void *context);

#endif
