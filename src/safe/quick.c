/* The short ways to read or write: within one crc line, and eight bytes under the other codes.  If
 * anything at all is amiss, they change nothing and leave the call to access.c. */
#include "ecc/word.h"
#include "safe/wipe.h"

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

/* An object whose tag is sound. */
struct found {
    uint64_t block, shape;
    uint64_t room; /* in the heap, past the descriptor */
};

RR_INLINE bool find(struct found *found, const rrmm_heap_t *heap, rrmm_safe_t handle,
                    const void *buffer)
{
    if (heap == NULL || buffer == NULL)
        return false;

    const uint64_t end = glance(heap, 0, RR_HEAP_END) - RR_SAFE_DESCRIPTOR_SIZE;
    found->block = rr_handle_offset(handle.bits);
    if (end >= RR_SAFE_SIZE_LIMIT || __builtin_sub_overflow(end, found->block, &found->room) ||
        glance(heap, found->block, RR_SAFE_TAG) != rr_handle_tag(handle.bits))
        return false;
    found->shape = glance(heap, found->block, RR_SAFE_SHAPE);
    return true;
}

/* For a range that lies within one line. */
RR_INLINE bool find_line(struct line *line, const rrmm_heap_t *heap, rrmm_safe_t handle,
                         size_t offset, size_t length, const void *buffer)
{
    struct found found;

    if (!rr_cpu_has_crc() || !find(&found, heap, handle, buffer))
        return false;

    /* Rotated, the shape of another code is as far out of range as a damaged one. */
    const uint64_t size = found.shape >> RR_SAFE_CODE_BITS | found.shape
                                                                 << (64 - RR_SAFE_CODE_BITS);
    if (size >= found.room || offset + (length - 1) >= size)
        return false;

    const uint64_t start = rr_align_down(offset, RR_CRC_LINE);
    const uint64_t check = rr_safe_round(size, RR_CRC_LINE) + start / (RR_CRC_LINE / RR_CRC_CHECK);
    uint8_t *const data = rr_object_bytes(heap, found.block + RR_SAFE_DESCRIPTOR_SIZE);
    line->block = found.block;
    line->data = data + (size_t)start;
    line->check = data + (size_t)check;
    return check < found.room;
}

/* Tries the lock that covers an object.  `marks` is for the codes that rrmm_heap_attach must be
 * told about. */
RR_INLINE bool enter(enum rr_cover *cover, rrmm_heap_t *heap, uint64_t block, bool marks)
{
    const uint64_t flags = glance(heap, 0, RR_HEAP_FLAGS);

    *cover = RR_COVER_OWN;
    if (RR_LOCK_SURVIVES_FLIPS &&
        RR_LIKELY((flags & ~(uint64_t)(RRMM_HEAP_LOCKED | RR_HEAP_MAPPED)) == 0))
        return rr_lock_try(rr_object_lock_at(heap, block));
    *cover = rr_object_cover(flags);
    if (flags >= RR_HEAP_FLAGS_LIMIT ||
        (*cover == RR_COVER_HEAP && !rr_lock_try_pi(rr_heap_lock_of(heap))))
        return false;
    if (marks)
        rr_object_mark(rr_object_lock_at(heap, block), RR_LOCK_HELD);
    return true;
}

RR_INLINE void leave(enum rr_cover cover, rrmm_heap_t *heap, uint64_t block, bool marks)
{
    rr_lock_t *const lock = rr_object_lock_at(heap, block);

    if (RR_LIKELY(cover == RR_COVER_OWN)) {
        const rr_lock_health_t health = rr_lock_release(lock);

        if (RR_UNLIKELY(health != RR_LOCK_SOUND))
            rr_heap_report_lock(heap, lock, health);
        return;
    }
    if (marks)
        rr_object_mark(lock, RR_LOCK_FREE);
    if (cover == RR_COVER_HEAP)
        rr_heap_unlock(heap);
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

    enum rr_cover cover;
    if (RR_UNLIKELY(!enter(&cover, heap, line.block, false)))
        return false;

    const bool sound = rr_crc_decode_line(copy, line.data, line.check, true) == 0;
    if (RR_LIKELY(sound)) {
        copy_few(copy + offset % RR_CRC_LINE, from, length);
        rr_crc_encode_line(line.data, line.check, copy, true);
    }
    leave(cover, heap, line.block, false);
    return sound;
}

/* Eight bytes under one of the other codes. */
struct word {
    uint8_t *data; /* of the whole object */
    size_t stride, units;
};

/* `number` is a constant.  No plane is longer than the stride. */
RR_INLINE bool find_word(struct word *word, const rrmm_heap_t *heap, const struct found *found,
                         size_t offset, unsigned number)
{
    const uint64_t size = rr_shape_size(found->shape);

    if (size >= found->room || size < WORD || offset > size - WORD)
        return false;

    const uint64_t stride = rr_safe_stride(number, size);
    word->data = rr_object_bytes(heap, found->block + rr_safe_head(number, size));
    word->stride = (size_t)stride;
    word->units = (size_t)((size + WORD - 1) / WORD);
    if (number == RR_SAFE_SECDED)
        return offset % WORD == 0 && stride + stride / WORD <= found->room;
    return (number == RR_SAFE_DEC ? 2 : 3) * stride <= found->room;
}

RR_INLINE bool read_word(const rrmm_heap_t *heap, const struct found *found, size_t offset,
                         void *to, unsigned number)
{
    struct word word;

    if (!find_word(&word, heap, found, offset, number))
        return false;

    const uint64_t value = rr_loaded_once(rr_load_le64(word.data + offset));
    const uint8_t *const checks = word.data + word.stride;
    bool valid;
    if (number == RR_SAFE_DEC)
        valid = rr_dec_checks(value) == rr_load_le64(checks + offset);
    else if (number == RR_SAFE_TMR)
        valid = rr_tmr_turn(value) == rr_load_le64(checks + offset) &&
                rr_tmr_turn(rr_tmr_turn(value)) == rr_load_le64(checks + word.stride + offset);
    else if (rr_wipe_is_blank(value))
        valid = checks[offset / WORD] == (RR_SECDED_INVERT ^ (value & RR_SECDED_ONES)) &&
                !rr_wipe_is_near(word.data, checks, offset / WORD, word.units, value);
    else
        valid = rr_secded_check(value) == checks[offset / WORD];
    if (valid)
        rr_store_le64(to, value);
    return valid;
}

RR_INLINE bool write_word(rrmm_heap_t *heap, const struct found *found, size_t offset,
                          const void *from, unsigned number)
{
    const bool marks = number != RR_SAFE_TMR;
    enum rr_cover cover;
    struct word word;

    if (!find_word(&word, heap, found, offset, number) || !enter(&cover, heap, found->block, marks))
        return false;

    const uint64_t value = rr_loaded_once(rr_load_le64(from));
    uint8_t *const checks = word.data + word.stride;
    rr_store_le64(word.data + offset, value);
    if (number == RR_SAFE_SECDED) {
        checks[offset / WORD] = rr_secded_check(value);
    } else if (number == RR_SAFE_DEC) {
        rr_store_le64(checks + offset, rr_dec_checks(value));
    } else {
        rr_store_le64(checks + offset, rr_tmr_turn(value));
        rr_store_le64(checks + word.stride + offset, rr_tmr_turn(rr_tmr_turn(value)));
    }
    leave(cover, heap, found->block, marks);
    return true;
}

RR_NOINLINE static int read_other_word(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset,
                                       void *to)
{
    struct found found;
    const unsigned number =
        find(&found, heap, object, to) ? rr_shape_number(found.shape) : RR_SAFE_CRC;

    if (number == RR_SAFE_SECDED ? read_word(heap, &found, offset, to, RR_SAFE_SECDED)
        : number == RR_SAFE_DEC
            ? read_word(heap, &found, offset, to, RR_SAFE_DEC)
            : number == RR_SAFE_TMR && read_word(heap, &found, offset, to, RR_SAFE_TMR))
        return 0;
    return rr_safe_read(heap, object, offset, to, WORD);
}

RR_NOINLINE static int write_other_word(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset,
                                        const void *from)
{
    struct found found;
    const unsigned number =
        find(&found, heap, object, from) ? rr_shape_number(found.shape) : RR_SAFE_CRC;

    if (number == RR_SAFE_SECDED ? write_word(heap, &found, offset, from, RR_SAFE_SECDED)
        : number == RR_SAFE_DEC
            ? write_word(heap, &found, offset, from, RR_SAFE_DEC)
            : number == RR_SAFE_TMR && write_word(heap, &found, offset, from, RR_SAFE_TMR))
        return 0;
    return rr_safe_write(heap, object, offset, from, WORD);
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
    return length == WORD ? read_other_word(heap, object, offset, to)
                          : rr_safe_read(heap, object, offset, to, length);
}

RR_NOINLINE static int write_bytes(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset,
                                   const void *from, size_t length)
{
    if (is_in_one_line(offset, length) && write_line(heap, object, offset, from, length))
        return 0;
    return length == WORD ? write_other_word(heap, object, offset, from)
                          : rr_safe_write(heap, object, offset, from, length);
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
                                                     : read_other_word(heap, object, offset, to);
}

int rrmm_safe_write(rrmm_heap_t *heap, rrmm_safe_t object, size_t offset, const void *from,
                    size_t length)
{
    if (!is_word(offset, length))
        return write_bytes(heap, object, offset, from, length);
    return write_line(heap, object, offset, from, WORD)
               ? 0
               : write_other_word(heap, object, offset, from);
}
