/*
 * Safe objects: memory in a heap that corrects its own flipped bits. See rrmm_safe_alloc(3),
 * rrmm_scrub(3), and rrmm_ecc(7) for how to choose a code and a scrub period.
 *
 * Threads may use an object as they would plain memory: concurrent reads, concurrent writes to
 * different bytes, and a scrub during either. Resizing or freeing it must not overlap any other use
 * of it.
 *
 * Each call returns 0 or an errno value. One that takes a handle may return EINVAL (invalid
 * handle), ESTALE (the object was freed) or EBADMSG (damage beyond repair, also reported to the
 * heap's fault handler).
 */
#ifndef RRMM_SAFE_H
#define RRMM_SAFE_H

#include <rrmm/base.h>
#include <rrmm/heap.h>

RRMM_BEGIN_DECLS

/* A handle to an object in a heap. It stays valid with any one bit flipped. 0 is the null
 * handle. */
typedef struct {
    uint64_t bits;
} rrmm_safe_t;

typedef enum {
    RRMM_ECC_DEFAULT, /* as configured by --with-ecc */
    RRMM_ECC_CRC,    /* +12.5%: corrects 2 flips in a 64-byte line, or a 16-bit burst in its data */
    RRMM_ECC_SECDED, /* +12.5%: corrects 1 flip in an 8-byte word */
    RRMM_ECC_DEC,    /* +100%: corrects 2 flips in each byte */
    RRMM_ECC_TMR     /* +200%: corrects anything in one of three copies */
} rrmm_ecc_t;

typedef struct rrmm_scrubber rrmm_scrubber_t;

/* Makes an object of `size` zero bytes, or returns ENOMEM. Linear in `size`; holds the heap's lock
 * for a constant time. */
RRMM_API int rrmm_safe_alloc(rrmm_heap_t *heap, size_t size, rrmm_safe_t *object);
RRMM_API int rrmm_safe_alloc_ex(rrmm_heap_t *heap, size_t size, rrmm_ecc_t ecc,
                                rrmm_safe_t *object);

/* Keeps the bytes that fit and adds zeros. If the object moves, `*object` changes and copies of the
 * old handle are stale. Linear in the size; holds the heap's lock for a constant time. */
RRMM_API int rrmm_safe_resize(rrmm_heap_t *heap, rrmm_safe_t *object, size_t size);

/* Constant time. An object that is lost can still be freed. */
RRMM_API int rrmm_safe_free(rrmm_heap_t *heap, rrmm_safe_t object);
RRMM_API int rrmm_safe_size(rrmm_heap_t *heap, rrmm_safe_t object, size_t *size);

/* On 0, `to` holds the bytes last written, and what was found wrong has been repaired. ERANGE if
 * the range passes the object's end. Linear in `length`; takes no lock over undamaged memory. */
RRMM_API int rrmm_safe_read(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, void *to,
                            size_t length);

/* Replaces a lost unit of the code that it overwrites completely; EBADMSG if it overwrites part of
 * one. ERANGE as above. Linear in `length`; locks this object (under priority inheritance, the
 * heap) for a short step at a time. */
RRMM_API int rrmm_safe_write(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, const void *from,
                             size_t length);

/* Checks and repairs the next `budget` bytes of the heap and of sealed memory, from where the last
 * call stopped; SIZE_MAX means one whole pass. EBADMSG for a loss that no scrub had reported.
 * Linear in `budget`; holds the heap's lock for a short step at a time. */
RRMM_API int rrmm_scrub(rrmm_heap_t *heap, size_t budget);

/* Computes the total budget that makes one pass: the size of the heap, and what its seals cover.
 * Holds the heap's lock for a time linear in the number of blocks. */
RRMM_API int rrmm_scrub_size(rrmm_heap_t *heap, size_t *size);

/* Starts a thread that makes one pass now and one every `period_ms`; with 0, it never pauses.
 * EINVAL for a RRMM_HEAP_SINGLE_THREAD heap. Stop it before destroying the heap. */
RRMM_API int rrmm_scrubber_start(rrmm_scrubber_t **scrubber, rrmm_heap_t *heap, unsigned period_ms);

/* Ends the thread, without waiting for its pass or its pause to finish, and frees `scrubber`. */
RRMM_API int rrmm_scrubber_stop(rrmm_scrubber_t *scrubber);

RRMM_END_DECLS

#endif
