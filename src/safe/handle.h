/*
 * Handles: an object's offset in its heap and its serial number, under a (64,57) extended Hamming
 * code, which corrects one flip and detects two.
 *
 *     63      57 56  55 54                                              0
 *     +---------+------+---------------------+--------------------------+
 *     |  check  | size |       serial        |       offset / 16        |
 *     +---------+------+---------------------+--------------------------+
 *     |<--------------- tag: 40 bits -------------->|
 *
 * The offset takes 24 + 4 * size bits, and the serial the 31 to 19 that are left. An object keeps
 * its handle's tag in a guarded word. A handle whose tag is found at its offset needs no other
 * check: tag and offset cover all its bits, so it is exactly the handle that was issued for that
 * object.
 */
#ifndef RR_SAFE_HANDLE_H
#define RR_SAFE_HANDLE_H

#include "os/compiler.h"

enum {
    RR_HANDLE_GRANULE_SHIFT = 4,
    RR_HANDLE_TAG_SHIFT = 24,
    RR_HANDLE_SIZE_SHIFT = 55,
    RR_HANDLE_SIZE_MAX = 3,
    RR_HANDLE_BITS_PER_SIZE = 4,
    RR_HANDLE_CHECK_SHIFT = 57,
    RR_HANDLE_SERIAL_BITS = RR_HANDLE_SIZE_SHIFT - RR_HANDLE_TAG_SHIFT /* at most */
};

/* `offset` is a multiple of 16 below 2^40. */
uint64_t rr_handle_make(uint64_t offset, uint64_t serial);

/* Undoes one flip; false if there are two. */
bool rr_handle_correct(uint64_t *handle);

/* Inverted, so that a small number passed for a handle does not match the many words that hold 0.
 */
RR_INLINE uint64_t rr_handle_tag(uint64_t handle)
{
    return ~handle >> RR_HANDLE_TAG_SHIFT;
}

RR_INLINE uint64_t rr_handle_offset(uint64_t handle)
{
    /* A look-up is shorter than the shifts. */
    static const uint64_t masks[] = {0xffffff, 0xfffffff, 0xffffffff, 0xfffffffff};

    return (handle & masks[handle >> RR_HANDLE_SIZE_SHIFT & RR_HANDLE_SIZE_MAX])
           << RR_HANDLE_GRANULE_SHIFT;
}

/* The handle that has this tag and this offset. */
RR_INLINE uint64_t rr_tag_handle(uint64_t tag, uint64_t offset)
{
    return ~tag << RR_HANDLE_TAG_SHIFT |
           (offset >> RR_HANDLE_GRANULE_SHIFT) % (UINT64_C(1) << RR_HANDLE_TAG_SHIFT);
}

/* A raw object keeps its tag with all seven check bits inverted. */
#define RR_TAG_RAW (UINT64_MAX << RR_HANDLE_CHECK_SHIFT >> RR_HANDLE_TAG_SHIFT)

/* Whether an arbitrary value is the tag of an object at this offset, safe or raw. */
bool rr_tag_is_valid(uint64_t tag, uint64_t offset);

/* These two are for a valid tag. */
bool rr_tag_is_raw(uint64_t tag, uint64_t offset);
uint64_t rr_tag_serial(uint64_t tag, uint64_t offset);

#endif
