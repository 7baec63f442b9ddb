/* CRC32C without the instruction: one look-up for each byte of the word. */
#include "ecc/crc32c.h"

#include "ecc/linear.h"

/* Row i holds the CRCs of the eight bits of byte i, each alone in a word. */
static const uint32_t crc_of_byte[sizeof(uint64_t)][UINT8_MAX + 1] = {
    RR_BYTE_TABLE(0x493c7d27U, 0x9278fa4eU, 0x211d826dU, 0x423b04daU, 0x847609b4U, 0x0d006599U,
                  0x1a00cb32U, 0x34019664U),
    RR_BYTE_TABLE(0x68032cc8U, 0xd0065990U, 0xa5e0c5d1U, 0x4e2dfd53U, 0x9c5bfaa6U, 0x3d5b83bdU,
                  0x7ab7077aU, 0xf56e0ef4U),
    RR_BYTE_TABLE(0xef306b19U, 0xdb8ca0c3U, 0xb2f53777U, 0x6006181fU, 0xc00c303eU, 0x85f4168dU,
                  0x0e045bebU, 0x1c08b7d6U),
    RR_BYTE_TABLE(0x38116facU, 0x7022df58U, 0xe045beb0U, 0xc5670b91U, 0x8f2261d3U, 0x1ba8b557U,
                  0x37516aaeU, 0x6ea2d55cU),
    RR_BYTE_TABLE(0xdd45aab8U, 0xbf672381U, 0x7b2231f3U, 0xf64463e6U, 0xe964b13dU, 0xd725148bU,
                  0xaba65fe7U, 0x52a0c93fU),
    RR_BYTE_TABLE(0xa541927eU, 0x4f6f520dU, 0x9edea41aU, 0x38513ec5U, 0x70a27d8aU, 0xe144fb14U,
                  0xc76580d9U, 0x8b277743U),
    RR_BYTE_TABLE(0x13a29877U, 0x274530eeU, 0x4e8a61dcU, 0x9d14c3b8U, 0x3fc5f181U, 0x7f8be302U,
                  0xff17c604U, 0xfbc3faf9U),
    RR_BYTE_TABLE(0xf26b8303U, 0xe13b70f7U, 0xc79a971fU, 0x8ad958cfU, 0x105ec76fU, 0x20bd8edeU,
                  0x417b1dbcU, 0x82f63b78U),
};

uint32_t rr_crc32c_sw(uint32_t crc, uint64_t word)
{
    uint32_t sum = 0;

    word ^= crc;
#pragma GCC unroll 8
    for (unsigned i = 0; i < sizeof word; i++)
        sum ^= crc_of_byte[i][(uint8_t)(word >> (i * 8))];
    return sum;
}
