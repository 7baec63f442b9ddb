/* Detects that a library has been unloaded.
 *
 * A library may be unloaded, and then loaded at the same addresses with other relocations. So each
 * one that can be unloaded gets a marker: a serial number of its own, written twice in the unused
 * part of one of its pages. The marker disappears with the library, and checking it needs no lock.
 */
#ifndef RR_SEAL_MARKER_H
#define RR_SEAL_MARKER_H

#include "os/objects.h"

typedef struct {
    uintptr_t address;
    uint64_t serial; /* below 2^40 */
} rr_marker_t;

/* Finds the object's marker, or writes one. False if there is no room for it. Call it from a
 * visitor of rr_os_objects. */
bool rr_marker_place(const struct rr_os_object *object, rr_marker_t *found);

/* 0 if the marker is still there, ESTALE if not, or another error if the system offers no way to
 * read it. */
int rr_marker_check(uintptr_t marker, uint64_t serial);

#endif
