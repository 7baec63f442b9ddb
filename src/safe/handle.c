/* Makes handles, and corrects them. */
#include "safe/handle.h"

#include "ecc/bytes.h"

/* The bits that each check bit covers. Read downwards, the columns are the 57 seven-bit values of
 * odd weight above one, in order. */
static const uint64_t covered[] = {0x12cd2d32da65cb7, 0x155555556aaad5b, 0x19999999b33366d,
                                   0x1e1e1e1e3c3c78e, 0x1fe01fe03fc07f0, 0x1fffe0003fff800,
                                   0x1fffffffc000000};

static uint64_t parity(uint64_t bits)
{
#pragma GCC unroll 6
    for (unsigned half = 32; half > 0; half /= 2)
        bits ^= bits >> half;
    return bits & 1;
}

/* 0 for a valid handle; for one whose check bits are 0, the bits that it should have. */
static uint64_t syndrome(uint64_t handle)
{
    uint64_t check = handle >> RR_HANDLE_CHECK_SHIFT;

    for (unsigned i = 0; i < RR_COUNT(covered); i++)
        check ^= parity(handle & covered[i]) << i;
    return check;
}

static unsigned offset_bits(uint64_t size)
{
    return RR_HANDLE_TAG_SHIFT + RR_HANDLE_BITS_PER_SIZE * (unsigned)size;
}

uint64_t rr_handle_make(uint64_t offset, uint64_t serial)
{
    const uint64_t granule = offset >> RR_HANDLE_GRANULE_SHIFT;
    uint64_t size = 0;

    while (granule >> offset_bits(size) != 0)
        size++;

    const uint64_t fields = (UINT64_C(1) << RR_HANDLE_SIZE_SHIFT) - 1;
    const uint64_t handle =
        size << RR_HANDLE_SIZE_SHIFT | ((serial << offset_bits(size) | granule) & fields);

    return handle | syndrome(handle) << RR_HANDLE_CHECK_SHIFT;
}

/* Every valid handle has even parity, and RR_TAG_RAW inverts seven bits. */
bool rr_tag_is_raw(uint64_t tag, uint64_t offset)
{
    return parity(rr_tag_handle(tag, offset)) != 0;
}

uint64_t rr_tag_serial(uint64_t tag, uint64_t offset)
{
    const uint64_t handle = rr_tag_handle(tag, offset);

    return handle % (UINT64_C(1) << RR_HANDLE_SIZE_SHIFT) >>
           offset_bits(handle >> RR_HANDLE_SIZE_SHIFT & RR_HANDLE_SIZE_MAX);
}

bool rr_tag_is_valid(uint64_t tag, uint64_t offset)
{
    if (tag >> (64 - RR_HANDLE_TAG_SHIFT) != 0)
        return false;

    const uint64_t plain = rr_handle_tag(rr_handle_make(offset, rr_tag_serial(tag, offset)));
    return tag == plain || tag == (plain ^ RR_TAG_RAW);
}

bool rr_handle_correct(uint64_t *handle)
{
    const uint64_t wrong = syndrome(*handle);
    uint64_t flip = UINT64_MAX;

    if (rr_one_bit_or_none(wrong)) {
        *handle ^= wrong << RR_HANDLE_CHECK_SHIFT;
        return true;
    }
    /* The bit whose column is the syndrome: covered by just the checks that failed. */
    for (unsigned i = 0; i < RR_COUNT(covered); i++)
        flip &= (wrong >> i & 1) != 0 ? covered[i] : ~covered[i];
    *handle ^= flip;
    return flip != 0;
}
