/* The fast path to read or write eight bytes under secded, dec and tmr. */
#include "ecc/word.h"
#include "safe/fast.h"
#include "safe/wipe.h"

enum {
    WORD = sizeof(uint64_t)
};

struct word {
    uint8_t *data; /* of the whole object */
    size_t stride, units;
};

/* `code_id` is a compile-time constant. A damaged info word decodes to a size that exceeds
 * `found->room`, but is too small to overflow the comparison. */
RR_INLINE bool find_word(struct word *word, const rrmm_heap_t *heap, const struct rr_found *found,
                         size_t offset, unsigned code_id)
{
    const uint64_t size = rr_safe_info_size(found->info);

    if (size < WORD || offset > size - WORD)
        return false;

    const uint64_t stride = rr_safe_stride(code_id, size);
    word->data = rr_object_bytes(heap, found->block + rr_safe_data_offset(code_id, size));
    word->stride = (size_t)stride;
    word->units = (size_t)((size + WORD - 1) / WORD);
    if (code_id == RR_SAFE_SECDED)
        return offset % WORD == 0 && stride + stride / WORD <= found->room;
    return (code_id == RR_SAFE_DEC ? 2 : 3) * stride <= found->room;
}

RR_INLINE bool read_word(const rrmm_heap_t *heap, const struct rr_found *found, size_t offset,
                         void *to, unsigned code_id)
{
    struct word word;

    if (!find_word(&word, heap, found, offset, code_id))
        return false;

    const uint64_t value = rr_loaded_once(rr_load_le64(word.data + offset));
    const uint8_t *const checks = word.data + word.stride;
    bool valid;
    if (code_id == RR_SAFE_DEC)
        valid = rr_dec_checks(value) == rr_load_le64(checks + offset);
    else if (code_id == RR_SAFE_TMR)
        valid = rr_tmr_next_copy(value) == rr_load_le64(checks + offset) &&
                rr_tmr_next_copy(rr_tmr_next_copy(value)) ==
                    rr_load_le64(checks + word.stride + offset);
    else if (rr_wipe_is_blank(value))
        valid = checks[offset / WORD] == (RR_SECDED_INVERT ^ (value & RR_SECDED_ONES)) &&
                !rr_wipe_is_near(word.data, checks, offset / WORD, word.units, value);
    else
        valid = rr_secded_check(value) == checks[offset / WORD];
    if (valid)
        rr_store_le64(to, value);
    return valid;
}

RR_INLINE bool write_word(rrmm_heap_t *heap, const struct rr_found *found, size_t offset,
                          const void *from, unsigned code_id)
{
    const bool marks = code_id != RR_SAFE_TMR;
    enum rr_locking locking;
    struct word word;

    if (!find_word(&word, heap, found, offset, code_id) ||
        !rr_fast_try_lock(&locking, heap, found->block, marks))
        return false;

    const uint64_t value = rr_loaded_once(rr_load_le64(from));
    uint8_t *const checks = word.data + word.stride;
    rr_store_le64(word.data + offset, value);
    if (code_id == RR_SAFE_SECDED) {
        checks[offset / WORD] = rr_secded_check(value);
    } else if (code_id == RR_SAFE_DEC) {
        rr_store_le64(checks + offset, rr_dec_checks(value));
    } else {
        rr_store_le64(checks + offset, rr_tmr_next_copy(value));
        rr_store_le64(checks + word.stride + offset, rr_tmr_next_copy(rr_tmr_next_copy(value)));
    }
    rr_fast_unlock(locking, heap, found->block, marks);
    return true;
}

int rr_fast_read_word(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, void *to, uint64_t info,
                      uint64_t room)
{
    const struct rr_found found = {rr_handle_offset(handle.bits), info, room};
    bool done;

    if (rr_safe_info_code(info) == RR_SAFE_SECDED)
        done = read_word(heap, &found, offset, to, RR_SAFE_SECDED);
    else if (rr_safe_info_code(info) == RR_SAFE_DEC)
        done = read_word(heap, &found, offset, to, RR_SAFE_DEC);
    else
        done = read_word(heap, &found, offset, to, RR_SAFE_TMR);
    return done ? 0 : rr_safe_read(heap, handle, offset, to, WORD);
}

int rr_fast_write_word(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, const void *from,
                       uint64_t info, uint64_t room)
{
    const struct rr_found found = {rr_handle_offset(handle.bits), info, room};
    bool done;

    if (rr_safe_info_code(info) == RR_SAFE_SECDED)
        done = write_word(heap, &found, offset, from, RR_SAFE_SECDED);
    else if (rr_safe_info_code(info) == RR_SAFE_DEC)
        done = write_word(heap, &found, offset, from, RR_SAFE_DEC);
    else
        done = write_word(heap, &found, offset, from, RR_SAFE_TMR);
    return done ? 0 : rr_safe_write(heap, handle, offset, from, WORD);
}
