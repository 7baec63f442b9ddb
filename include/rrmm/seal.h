/*
 * Seals: check data over plain memory that is seldom written. See rrmm_seal(3).
 *
 * The program reads sealed memory by ordinary pointers, at no cost, and so sees a flip until the
 * next check or scrub repairs it. The check data lives in a heap, whose scrubs, counters and fault
 * handler serve the seal with no further call. A plain write to sealed memory is damage like any
 * other: change it by rrmm_seal_write, and unseal it before freeing or unmapping it.
 *
 * Calls are thread-safe, but unsealing must not overlap another call on that seal. Each returns 0
 * or an errno value. One that takes a handle may return EINVAL (not a seal) or ESTALE (unsealed).
 */
#ifndef RRMM_SEAL_H
#define RRMM_SEAL_H

#include <rrmm/base.h>
#include <rrmm/heap.h>

RRMM_BEGIN_DECLS

/* A handle to a seal in a heap. It stays valid with any one bit flipped. 0 is the null handle. */
typedef struct {
    uint64_t bits;
} rrmm_seal_t;

/* The most bytes of heap that sealing `size` bytes takes: 9% of a large region. Constant time. */
RRMM_API size_t rrmm_seal_size(size_t size);

/* Seals bytes at any address, read-only ones too; or returns ENOMEM, or EINVAL if they hold the
 * heap's own state. Linear in `size`; holds the heap's lock for a constant time. */
RRMM_API int rrmm_seal(rrmm_heap_t *heap, const void *start, size_t size, rrmm_seal_t *seal);

/* Verifies and repairs now. On 0 the bytes are as they were sealed; EBADMSG if some are not. Linear
 * in the size; holds the heap's lock only for each repair. */
RRMM_API int rrmm_seal_check(rrmm_heap_t *heap, rrmm_seal_t seal);

/* Copies `size` bytes to `to`, and updates the check data; a flip that was there is repaired first.
 * ERANGE if they are not all in the seal, EINVAL if they overlap `from`, EACCES if the memory
 * cannot be written. Linear in `size`; holds the heap's lock for 512 bytes at a time. */
RRMM_API int rrmm_seal_write(rrmm_heap_t *heap, rrmm_seal_t seal, void *to, const void *from,
                             size_t size);

/* Checks, and then removes the seal, even on EBADMSG. */
RRMM_API int rrmm_unseal(rrmm_heap_t *heap, rrmm_seal_t seal);

/* Seals the code, constants and relocated read-only data of the program and of each library that is
 * loaded, until that is unloaded. Another call adds only what is new. On ENOMEM nothing is added.
 * Linear in what it adds and in the heap's blocks. */
RRMM_API int rrmm_seal_program(rrmm_heap_t *heap);

RRMM_END_DECLS

#endif
