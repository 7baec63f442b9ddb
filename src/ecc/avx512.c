/*
 * The crc code on AVX-512 with GFNI, eight lines at a time and all in registers.
 *
 * The CRC is linear, so each of its bytes is an XOR of 64 terms, one for each byte of the line:
 * that byte times an 8x8 bit matrix that depends on its place. One instruction applies eight
 * matrices, each to the eight bytes of a 64-bit word. So the lines are first transposed, until
 * each word holds the byte at one place of all eight lines:
 *
 *     word w of vector v holds the bytes at place 16 * (w / 2) + 2 * v + w % 2
 */
#include "ecc/vector.h"

#if RR_BUILD_VECTORS

#include "ecc/crc.h"

#include <immintrin.h>

#define AVX512 __attribute__((target("avx512f,avx512bw,avx512vbmi,gfni")))
#define UNROLL _Pragma("GCC unroll 8")

/* The check word of a line of zeros: all that is not linear in the code. */
#define CHECK_OF_ZEROS INT64_C(0x03c8eb6700000000)

enum {
    LINES = 8,
    WORDS = RR_CRC_LINE / sizeof(uint64_t),
    CRC_BYTES = sizeof(uint32_t)
};

/* By byte of the CRC, vector and word. Bit j of byte 7 - i of a matrix says whether bit j of the
 * line's byte flips bit i of the CRC's. */
static const _Alignas(RR_CACHE_LINE) uint64_t matrices[CRC_BYTES][LINES][WORDS] = {
    {{0x5cb972e49474b434, 0xc3860d1af62e9ffc, 0x70e0c182749840f0, 0xe4c89123a3a2a1a6,
      0x79f3e6cde2bc017b, 0x3d7af5ebeae8ece5, 0x1e3d7bf7f1fde5d5, 0xcd9a34681cf42484},
     {0x60c183066cb91245, 0xa64c9933c026eb70, 0x040913274a91274b, 0xeddab4683d97c269,
      0x51a2448942d4f8a0, 0x5fbe7dfaaa0b48ce, 0x54a953a618649d6e, 0x193265ca8c011b2e},
     {0x5dbb76ed8752f9ae, 0x58b061c2dde39e65, 0x0d1b376fd3ab5ab8, 0x13264c982354ba67,
      0x0a142952af55a04a, 0xf4e8d0a0b49dce69, 0x183060c0992b4e84, 0x53a64c9862967fad},
     {0xdab469d27f2591f9, 0x3d7bf7eee0fdc7b2, 0x1e3c78f0ffe0dea3, 0xba74e8d01b8da1f9,
      0x69d3a74ff68460a8, 0xe9d2a54b7f16c461, 0x274e9d3a52832067, 0xdebc78f13ca693f8},
     {0x72e4c89151d1d1d1, 0x366cd9b351941f09, 0xf7efdebd8cef28a6, 0x0811234787070706,
      0x3a75ebd794121e07, 0x5cb870e19f639a68, 0x254b972e78d58e38, 0x2c58b061eef0cdb7},
     {0xa1428409b2c52af5, 0xa64d9a35cc3fd914, 0x84081020c40d9eb8, 0x7efdfaf49653d8cf,
      0x74e8d1a231175ac1, 0x61c2850b768d7b97, 0x6fdebc799d54c6e2, 0x3870e1c3be45b25d},
     {0xca952a55600bdc73, 0x3871e3c6b4509809, 0x983061c31fa7d635, 0x0913264c90295abc,
      0xd9b265cb4f475675, 0xbb77efde06b7d511, 0xf6ecd8b195dd4c6f, 0xca952b576501c958},
     {0x8f1e3c797c766348, 0x468d1a342e1a72a2, 0xfdfaf4e82da6b19f, 0xb56bd7afea617658,
      0xe1c3860dfa15ca74, 0xf5ebd7afaba2b196, 0x9123478e8d8b879e, 0x1f3f7efce6d2ba6a}},
    {{0x698f438752f9af5f, 0xf833a44852670c19, 0xe1b2152b273e0c18, 0x4d7f1b3688f40c18,
      0xf69450a0390a6ddb, 0xcaa86cd88c2577ee, 0xab488f1f205ea244, 0x09de71e30bdb7bf7},
     {0x8b778e1d5ad4c890, 0xe06768d104aefbf7, 0x972a50a0448d1f3e, 0xd2487dfa18dd56ac,
      0x41d2f4e88050f1e2, 0x9d6594290c46d3a7, 0xddee891271b63972, 0x5ca058b17befc68c},
     {0x5ce4952a084dc68d, 0xcbcec58b4ec4d0a1, 0x70ecd5aa58bd76ec, 0xcf8d08113073f4e8,
      0x95214891285abe7d, 0xd25156acadaea851, 0x080809123d62ddbb, 0x5be59932373d2953},
     {0xf23fa54b4d405bb7, 0x65f6d1a37bcbab56, 0x46933972faeaca95, 0xf35c0306b6d7152b,
      0x50c8f9f28c708811, 0xc36f366d328cf1e3, 0xcfb954a975cdbd7a, 0xf03fa1425b680f1f},
     {0xa3341b371d48e3c7, 0x1311142866fac285, 0x4d6c2f5e4b60366c, 0x0d122c58b878f8f0,
      0x0e2774e8eaeee7cf, 0xd0fca448cdc7d3a7, 0x71c6a953832363c6, 0x6ef0cd9b1a191e3c},
     {0xea754b968dbbd6ad, 0x29f54c989789b56b, 0x70644c98b4ed5ebd, 0x9f40fefc87719d3a,
      0x8271972f2a21376f, 0x2f3e1d3b174ffffe, 0xc5e5a449fc974182, 0xbb4fa74fa675d3a6},
     {0xe606c78ed7650103, 0x121d0205335f860c, 0x6b4f060d839fa64d, 0x78f9fbf6e5c28c19,
      0xeb0fc78ec5537fff, 0x22fe478fa4f25fbe, 0xde4b60c1741fc891, 0xb0ab9c38bbbcb265},
     {0x90afd1a2cb19bd7b, 0x44cfd9b321054c99, 0x3f83faf516d05cb9, 0xb1d71a35de09a64c,
      0xe8318204e8308000, 0x2cacad5b43721123, 0x3ce8408193b6fcf9, 0xd5b574e8ce821a35}},
    {{0xbe7da71326107ca4, 0x326509d0a083c549, 0x3162b41932155ac4, 0x306024ad5a50446c,
      0xb66da33e7c817a8d, 0xddbb4baa54951611, 0x88103f61c29a2a4a, 0xeedd772346404c55},
     {0x2040e0a041e3a72f, 0xefde1a9327e87749, 0x7cf8f4ecd9b668d4, 0x58b08cf4e93e90cd,
      0xc58b46ddbb271e6d, 0x4f9f609f3f201f61, 0xe5cbc3d2a41c6c8c, 0x18317aecd9aa4d83},
     {0x1b37323973bb2a09, 0x438654f0e098698a, 0xd9b268dcb97ef1ee, 0xd1a354bb77fcebc4,
      0xfbf6e7c489183a7e, 0xa2457f0b17db4270, 0x77eec490215baf46, 0xa74ecece9d698150},
     {0x6fde67142989c948, 0xad5a882d5a892e60, 0x2b57b17cf9ecc791, 0x57aee677ee677551,
      0x2245e3af5ed5c2ed, 0xc68cf10a15c36e34, 0xf4e9f5cc99140f38, 0x3e7d25952b89cc46},
     {0x8e1d48e3c6fe8f6c, 0x0b1718060d2d6ded, 0xd8b096dab49ecb61, 0xe0c18b1f3f77e7c7,
      0x9f3f45b162fec7b4, 0x4f9f6298313e211f, 0x8c18150f1f1b1200, 0x79f3cab870ccb444},
     {0x5bb6cd3b764d3bd7, 0xd7aefb51a2e26262, 0x7bf76b53a6c814ad, 0x75eaab2850dfc1fc,
      0xdfbe0966cdeea824, 0xfcf992458a748870, 0x04087e9225252426, 0x4d9a0c2041ba4ca0},
     {0x060dd169d26f15e0, 0x18305889121d023c, 0x9a34f17bf674717b, 0x3265c38e1c3069db,
      0xffff26942888c94a, 0x7dfb4c234735d01a, 0x23467b0000f61bc0, 0xcb96e6060cd26f14},
     {0xf6ec572143099db5, 0x32658d5cb8362a13, 0x72e435962da7b39b, 0x9932d0152be37250,
      0x0102e42952456b36, 0x468ced2e5c4d6f2b, 0xf2e55a24480192b5, 0x6bd7b07ffee3d9ac}},
    {{0x14280d1a356bd7ae, 0x50a083060c183061, 0xf8f09123478e1c38, 0x3d7b13274e9c3972,
      0x63c6f5ebd7af5ebc, 0x1e3c448913274f9e, 0x8a153468d1a3478f, 0x67cf53a64c993366},
     {0x3e7c993366cc9830, 0x346876eddab469d3, 0xac58b468d0a04182, 0x76ed376fdebd7bf6,
      0x8b167dfaf5ead4a8, 0x9d3b2952a54b972f, 0x4c9865ca952a55aa, 0x1e3c60c08103060c},
     {0x4f9e61c2850b172e, 0x4c9869d2a54b962c, 0xd0a04c983061c386, 0x9a3578f0e1c28409,
      0xf6edd0a040810205, 0x1429a74f9f3e7dfa, 0x952a4c983163c68c, 0xf3e79d3a75ead4a9},
     {0x4b96f7eeddbb76ed, 0xfdfac89123478f1e, 0x3d7be8d0a143870f, 0x1932debd7bf7eedd,
      0xb366a54b962d5ab4, 0x8001ebd7ae5dba74, 0x57af78f1e2c48913, 0x52a4972e5dbb77ef},
     {0xaa55d9b367ce9c39, 0xecd9840913264d9b, 0x356a23478f1e3d7b, 0x860c102040810204,
      0x52a570e1c3870e1d, 0x63c6d1a2458b172e, 0x254ab061c2840912, 0xa448bc79f2e5cb96},
     {0x0e1d9a356ad4a850, 0x63c62a55aa54a953, 0xdfbffaf4e8d0a142, 0x870f61c3870f1f3f,
      0x3c78850b172e5dba, 0x810265cb962c58b0, 0x2347e1c3860d1b37, 0x78f0d8b163c78e1c},
     {0x0a14e3c68c193265, 0x41823c79f3e7ce9c, 0x6fdf264c993366cc, 0xbf7ef4e8d0a14284,
      0x4d9befdebd7bf6ec, 0x8f1e860d1b376edd, 0x77ee2b57af5ebd7b, 0xe3c6478e1c3972e5},
     {0xe5ca1a3468d1a347, 0x61c3c18204081123, 0xca95d7af5fbf7ffe, 0x1429e6cd9b366dda,
      0x8d1bd7af5ebc78f0, 0xa3477bf7efdebd7a, 0xfbf77efcf9f2e4c8, 0x468d04081123478f}}};

/* One third of the transposition. */
AVX512 RR_INLINE void interleave(__m512i to[LINES], const __m512i from[LINES])
{
    UNROLL
    for (size_t i = 0; i < LINES / 2; i++) {
        to[2 * i] = _mm512_unpacklo_epi8(from[i], from[i + LINES / 2]);
        to[2 * i + 1] = _mm512_unpackhi_epi8(from[i], from[i + LINES / 2]);
    }
}

/* The terms of one byte of the CRC, summed over the vectors. */
AVX512 RR_INLINE __m512i crc_terms(const __m512i places[LINES], size_t byte)
{
    __m512i sum = _mm512_setzero_si512();

    UNROLL
    for (size_t i = 0; i < LINES; i++)
        sum ^= _mm512_gf2p8affine_epi64_epi8(places[i], _mm512_load_si512(matrices[byte][i]), 0);
    return sum;
}

/* Each 128-bit lane becomes the XOR of its two words in `a`, then that in `b`. */
AVX512 RR_INLINE __m512i fold_words(__m512i a, __m512i b)
{
    return _mm512_unpacklo_epi64(a, b) ^ _mm512_unpackhi_epi64(a, b);
}

/* The XORs of neighbouring lanes: two from `a`, then two from `b`. */
AVX512 RR_INLINE __m512i fold_lanes(__m512i a, __m512i b)
{
    return _mm512_shuffle_i64x2(a, b, _MM_SHUFFLE(2, 0, 2, 0)) ^
           _mm512_shuffle_i64x2(a, b, _MM_SHUFFLE(3, 1, 3, 1));
}

/* Copies eight lines, and returns the check words of exactly the values copied. */
AVX512 RR_INLINE __m512i copy_lines(uint8_t *to, const uint8_t *from)
{
    const __m512i transpose = _mm512_setr_epi64(
        0x3830282018100800, 0x3931292119110901, 0x3a322a221a120a02, 0x3b332b231b130b03,
        0x3c342c241c140c04, 0x3d352d251d150d05, 0x3e362e261e160e06, 0x3f372f271f170f07);
    __m512i lines[LINES];
    __m512i places[LINES];

    UNROLL
    for (size_t i = 0; i < LINES; i++) {
        rr_prefetch_past(from + i * RR_CRC_LINE);
        lines[i] = _mm512_loadu_si512(from + i * RR_CRC_LINE);
        __asm__("" : "+v"(lines[i])); /* see rr_loaded_once */
        _mm512_storeu_si512(to + i * RR_CRC_LINE, lines[i]);
    }
    interleave(places, lines);
    interleave(lines, places);
    interleave(places, lines);

    const __m512i parity = fold_lanes(places[0] ^ places[2] ^ places[4] ^ places[6],
                                      places[1] ^ places[3] ^ places[5] ^ places[7]);
    const __m512i crc = fold_lanes(fold_words(crc_terms(places, 0), crc_terms(places, 1)),
                                   fold_words(crc_terms(places, 2), crc_terms(places, 3)));
    /* Word i of the last fold holds byte i of all eight check words. */
    return _mm512_permutexvar_epi8(transpose, fold_lanes(parity, crc)) ^
           _mm512_set1_epi64(CHECK_OF_ZEROS);
}

AVX512 size_t rr_avx512_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines)
{
    size_t i = 0;

    for (; i + LINES <= lines; i += LINES)
        _mm512_storeu_si512(check + i * RR_CRC_CHECK,
                            copy_lines(data + i * RR_CRC_LINE, from + i * RR_CRC_LINE));
    return i;
}

AVX512 size_t rr_avx512_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check,
                                   size_t lines)
{
    size_t i = 0;

    while (i + LINES <= lines &&
           _mm512_cmpneq_epi64_mask(copy_lines(to + i * RR_CRC_LINE, data + i * RR_CRC_LINE),
                                    _mm512_loadu_si512(check + i * RR_CRC_CHECK)) == 0)
        i += LINES;
    return i;
}

#endif
