/* Tells a loaded object by its mappings alone, for a thread that may not ask the loader.  The
 * loader may be loading or unloading it at any moment. */
#ifndef RR_SEAL_LOADED_H
#define RR_SEAL_LOADED_H

#include "os/maps.h"
#include "seal/segment.h"

enum {
    RR_LOADED_HEADERS = 64 /* an object with more is passed over */
};

/* Descriptors of the files of /proc. */
struct rr_loaded_files {
    int memory, maps, smaps;
};

/* Where an object's first page is, and of which file. */
struct rr_loaded {
    uintptr_t base;
    uint64_t device, inode;
};

/* If an object is there, whole and relocated, flags its first page and fills `image` and `headers`.
 * A library may come back to the same addresses with other relocations; only the flag tells. */
bool rr_loaded_adopt(const struct rr_loaded_files *files, const struct rr_loaded *object,
                     struct rr_image *image, rr_elf_header_t headers[RR_LOADED_HEADERS]);

/* Whether it has stayed since it was adopted.  The kernel walks page tables to answer. */
bool rr_loaded_has_stayed(const struct rr_loaded_files *files, const struct rr_loaded *object);

/* Whether all of a range is read-only, and a private mapping of the object's file. */
bool rr_loaded_is_read_only(const struct rr_loaded_files *files, const struct rr_loaded *object,
                            uintptr_t start, size_t size);

RR_INLINE bool rr_loaded_maps(const struct rr_loaded *object, const struct rr_mapping *mapping)
{
    return mapping->inode == object->inode && mapping->device == object->device &&
           mapping->readable && !mapping->shared;
}

#endif
