/*
 * The objects that the loader has loaded.
 *
 * A library may be unloaded, and come back to the same addresses with other relocations.  So each
 * that may go is given a marker: a serial number of its own, written twice in the unused part of
 * one of its pages.  That goes when the library does, and anyone can look at it without a lock.
 */
#ifndef RR_OS_OBJECTS_H
#define RR_OS_OBJECTS_H

#include "os/compiler.h"

#include <link.h>

struct rr_os_object {
    uintptr_t bias;
    const ElfW(Phdr) * headers;
    size_t count;
    uintptr_t marker; /* 0 if it stays for good */
    uint64_t serial;  /* below 2^40 */
};

/* Calls `visit` for each, under a lock of the loader's, until one gives an error; or gives ENOTSUP
 * if a library has no room for a marker.  On return, each is relocated or gone. */
int rr_os_objects(int (*visit)(const struct rr_os_object *object, void *context), void *context);

/* 0 if it stands, ESTALE if not, or another error if the system gives no means to look. */
int rr_marker_check(uintptr_t marker, uint64_t serial);

#endif
