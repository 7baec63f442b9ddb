/* The public calls to read and write, and their fast path within one crc line. */
#include "safe/fast.h"

enum {
    WORD = sizeof(uint64_t),
    HALF = sizeof(uint32_t)
};

struct line {
    uint8_t *data, *check;
};

RR_INLINE bool find_line(struct line *line, const rrmm_heap_t *heap, const struct rr_found *found,
                         size_t offset, size_t length)
{
    const uint64_t size = rr_safe_info_size(found->info);

    if (!rr_cpu_has_crc() || size >= found->room || offset + (length - 1) >= size)
        return false;

    const uint64_t start = rr_align_down(offset, RR_CRC_LINE);
    const uint64_t check = rr_safe_round(size, RR_CRC_LINE) + start / (RR_CRC_LINE / RR_CRC_CHECK);
    uint8_t *const data = rr_object_bytes(heap, found->block + RR_SAFE_DESCRIPTOR_SIZE);
    line->data = data + (size_t)start;
    line->check = data + (size_t)check;
    return check < found->room;
}

/* Copies 1 to 64 bytes. A call of memcpy would cost more in saved registers than the copy does. */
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

RR_INLINE bool read_line(const rrmm_heap_t *heap, const struct rr_found *found, size_t offset,
                         void *to, size_t length)
{
    _Alignas(rr_crc_quarter_t) uint8_t copy[RR_CRC_LINE];
    struct line line;

    if (RR_UNLIKELY(!find_line(&line, heap, found, offset, length) ||
                    rr_crc_decode_line(copy, line.data, line.check, true) != 0))
        return false;
    copy_few(to, copy + offset % RR_CRC_LINE, length);
    return true;
}

RR_INLINE bool write_line(rrmm_heap_t *heap, const struct rr_found *found, size_t offset,
                          const void *from, size_t length)
{
    _Alignas(rr_crc_quarter_t) uint8_t copy[RR_CRC_LINE];
    enum rr_locking locking;
    struct line line;

    if (RR_UNLIKELY(!find_line(&line, heap, found, offset, length) ||
                    !rr_fast_try_lock(&locking, heap, found->block, false)))
        return false;

    const bool valid = rr_crc_decode_line(copy, line.data, line.check, true) == 0;
    if (RR_LIKELY(valid)) {
        copy_few(copy + offset % RR_CRC_LINE, from, length);
        rr_crc_encode_line(line.data, line.check, copy, true);
    }
    rr_fast_unlock(locking, heap, found->block, false);
    return valid;
}

RR_INLINE bool is_in_one_line(size_t offset, size_t length)
{
    return length - 1 < RR_CRC_LINE - offset % RR_CRC_LINE;
}

RR_INLINE int read_range(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, void *to,
                         size_t length, bool in_one_line)
{
    struct rr_found found;

    if (RR_LIKELY(rr_fast_find(&found, heap, object, to))) {
        if (rr_safe_info_code(found.info) != RR_SAFE_CRC) {
            if (length == WORD)
                return rr_fast_read_word(heap, object, offset, to, found.info, found.room);
        } else if (in_one_line && read_line(heap, &found, offset, to, length)) {
            return 0;
        }
    }
    return rr_safe_read(heap, object, offset, to, length);
}

RR_NOINLINE static int read_bytes(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, void *to,
                                  size_t length)
{
    return read_range(heap, object, offset, to, length, is_in_one_line(offset, length));
}

RR_INLINE int write_range(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, const void *from,
                          size_t length, bool in_one_line)
{
    struct rr_found found;

    if (RR_LIKELY(rr_fast_find(&found, heap, object, from))) {
        if (rr_safe_info_code(found.info) != RR_SAFE_CRC) {
            if (length == WORD)
                return rr_fast_write_word(heap, object, offset, from, found.info, found.room);
        } else if (in_one_line && write_line(heap, &found, offset, from, length)) {
            return 0;
        }
    }
    return rr_safe_write(heap, object, offset, from, length);
}

RR_NOINLINE static int write_bytes(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset,
                                   const void *from, size_t length)
{
    return write_range(heap, object, offset, from, length, is_in_one_line(offset, length));
}

/* An aligned 8-byte access, as of a double or a counter, gets a specialised copy of the fast
 * path. */
RR_INLINE bool is_word(size_t offset, size_t length)
{
    return length == WORD && offset % WORD == 0;
}

int rrmm_safe_read(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, void *to, size_t length)
{
    return is_word(offset, length) ? read_range(heap, object, offset, to, WORD, true)
                                   : read_bytes(heap, object, offset, to, length);
}

int rrmm_safe_write(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, const void *from,
                    size_t length)
{
    return is_word(offset, length) ? write_range(heap, object, offset, from, WORD, true)
                                   : write_bytes(heap, object, offset, from, length);
}
