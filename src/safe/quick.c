/* The short way to read or write within one crc line.  If anything at all is amiss, it changes
 * nothing and leaves the call to access.c. */
#include "ecc/crc.h"
#include "safe/object.h"

enum {
    WORD = sizeof(uint64_t),
    HALF = sizeof(uint32_t)
};

struct line {
    uint64_t block;
    uint8_t *data, *check;
};

/* rr_heap_glance at `base + field`, with the subtractions kept ahead of the product: folded into
 * it, the constant would need a register of its own. */
RR_INLINE uint64_t glance(const rrmm_heap_t *heap, uint64_t base, uint64_t field)
{
    const uint64_t word =
        atomic_load_explicit(rr_heap_word(heap, base + field), memory_order_relaxed);

    return rr_loaded_once(rr_loaded_once(word - base) - rr_guard_encode(0, field)) *
           RR_GUARD_INVERSE;
}

/* For a range that lies within one line. */
RR_INLINE bool find_line(struct line *line, const rrmm_heap_t *heap, rrmm_safe_t handle,
                         size_t offset, size_t length, const void *buffer)
{
    if (heap == NULL || buffer == NULL || !rr_cpu_has_crc())
        return false;

    const uint64_t block = rr_handle_offset(handle.bits);
    const uint64_t end = glance(heap, 0, RR_HEAP_END) - RR_SAFE_DESCRIPTOR_SIZE;
    uint64_t room = 0;
    if (end >= RR_SAFE_SIZE_LIMIT || __builtin_sub_overflow(end, block, &room) ||
        glance(heap, block, RR_SAFE_TAG) != rr_handle_tag(handle.bits))
        return false;

    /* Rotated, the shape of another code is as far out of range as a damaged one. */
    const uint64_t shape = glance(heap, block, RR_SAFE_SHAPE);
    const uint64_t size = shape >> RR_SAFE_CODE_BITS | shape << (64 - RR_SAFE_CODE_BITS);
    if (size >= room || offset + (length - 1) >= size)
        return false;

    const uint64_t start = rr_align_down(offset, RR_CRC_LINE);
    const uint64_t check = ((size + RR_CRC_LINE - 1) & ~(uint64_t)(RR_CRC_LINE - 1)) +
                           start / (RR_CRC_LINE / RR_CRC_CHECK);
    uint8_t *const data = rr_object_bytes(heap, block + RR_SAFE_DESCRIPTOR_SIZE);
    line->block = block;
    line->data = data + (size_t)start;
    line->check = data + (size_t)check;
    return check < room;
}

/* Copies 1 to 64 bytes.  A call of memcpy would cost more in saved registers than the copy does. */
RR_INLINE void copy_few(uint8_t *to, const uint8_t *from, size_t length)
{
    if (RR_LIKELY(length >= WORD)) {
        for (; RR_UNLIKELY(length > WORD); length -= rr_min(length - WORD, WORD))
            __builtin_memcpy(to + length - WORD, from + length - WORD, WORD);
        __builtin_memcpy(to, from, WORD);
    } else if (length >= HALF) {
        __builtin_memcpy(to, from, HALF);
        __builtin_memcpy(to + length - HALF, from + length - HALF, HALF);
    } else {
        to[0] = from[0];
        to[length / 2] = from[length / 2];
        to[length - 1] = from[length - 1];
    }
}

RR_INLINE bool read_line(const rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, void *to,
                         size_t length)
{
    _Alignas(rr_crc_quarter_t) uint8_t copy[RR_CRC_LINE];
    struct line line;

    if (RR_UNLIKELY(!find_line(&line, heap, handle, offset, length, to) ||
                    rr_crc_decode_line(copy, line.data, line.check, true) != 0))
        return false;
    copy_few(to, copy + offset % RR_CRC_LINE, length);
    return true;
}

RR_INLINE bool write_line(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, const void *from,
                          size_t length)
{
    _Alignas(rr_crc_quarter_t) uint8_t copy[RR_CRC_LINE];
    struct line line;

    if (RR_UNLIKELY(!find_line(&line, heap, handle, offset, length, from)))
        return false;

    rr_lock_t *const lock = rr_object_lock_of(heap, line.block);
    if (lock != NULL && RR_UNLIKELY(!rr_lock_try(lock)))
        return false;

    const bool sound = rr_crc_decode_line(copy, line.data, line.check, true) == 0;
    if (RR_LIKELY(sound)) {
        copy_few(copy + offset % RR_CRC_LINE, from, length);
        rr_crc_encode_line(line.data, line.check, copy, true);
    }

    const rr_lock_health_t health = lock != NULL ? rr_lock_release(lock) : RR_LOCK_SOUND;
    if (RR_UNLIKELY(health != RR_LOCK_SOUND))
        rr_heap_report_lock(heap, lock, health);
    return sound;
}

RR_INLINE bool is_in_one_line(size_t offset, size_t length)
{
    return length - 1 < RR_CRC_LINE - offset % RR_CRC_LINE;
}

RR_NOINLINE static int read_bytes(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, void *to,
                                  size_t length)
{
    if (is_in_one_line(offset, length) && read_line(heap, object, offset, to, length))
        return 0;
    return rr_safe_read(heap, object, offset, to, length);
}

RR_NOINLINE static int write_bytes(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset,
                                   const void *from, size_t length)
{
    if (is_in_one_line(offset, length) && write_line(heap, object, offset, from, length))
        return 0;
    return rr_safe_write(heap, object, offset, from, length);
}

/* An aligned word, as a double or a counter is, gets a copy of the code with its length built in.
 */
RR_INLINE bool is_word(size_t offset, size_t length)
{
    return length == WORD && offset % WORD == 0;
}

int rrmm_safe_read(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, void *to, size_t length)
{
    if (!is_word(offset, length))
        return read_bytes(heap, object, offset, to, length);
    return read_line(heap, object, offset, to, WORD) ? 0
                                                     : rr_safe_read(heap, object, offset, to, WORD);
}

int rrmm_safe_write(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, const void *from,
                    size_t length)
{
    if (!is_word(offset, length))
        return write_bytes(heap, object, offset, from, length);
    return write_line(heap, object, offset, from, WORD)
               ? 0
               : rr_safe_write(heap, object, offset, from, WORD);
}
