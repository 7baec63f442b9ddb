/* The four codes on AVX2. Each vector is loaded once, then both stored and checked. */
#include "ecc/vector.h"

#if RR_BUILD_VECTORS

#include "ecc/columns.h"
#include "ecc/crc.h"

#include <immintrin.h>

#define AVX2   __attribute__((target("avx2,pclmul")))
#define UNROLL _Pragma("GCC unroll 8")

enum {
    VECTOR = sizeof(__m256i),
    WORD = sizeof(uint64_t),
    LINES = 4, /* enough CRCs at once to hide the latency of the instruction */
    WORDS_IN_PAIR = 2 * VECTOR / WORD
};

/* The images of a byte's low and high nibble, for 16-entry shuffles. */
typedef uint8_t nibble_tables_t[2][16];

static const nibble_tables_t secded_tables = {RR_TABLE_OF(RR_NIBBLE_TABLE, RR_SECDED_LOW),
                                              RR_TABLE_OF(RR_NIBBLE_TABLE, RR_SECDED_HIGH)};
static const nibble_tables_t carry_tables = {RR_TABLE_OF(RR_NIBBLE_TABLE, RR_SECDED_CARRY_LOW),
                                             RR_TABLE_OF(RR_NIBBLE_TABLE, RR_SECDED_CARRY_HIGH)};
static const nibble_tables_t dec_tables = {RR_TABLE_OF(RR_NIBBLE_TABLE, RR_DEC_LOW),
                                           RR_TABLE_OF(RR_NIBBLE_TABLE, RR_DEC_HIGH)};

AVX2 RR_INLINE __m256i load(const uint8_t *from)
{
    return _mm256_loadu_si256((const __m256i_u *)from);
}

AVX2 RR_INLINE void store(uint8_t *to, __m256i vector)
{
    _mm256_storeu_si256((__m256i_u *)to, vector);
}

/* Copies a vector and returns exactly the value copied: see rr_loaded_once. */
AVX2 RR_INLINE __m256i copy(uint8_t *to, const uint8_t *from)
{
    __m256i vector = load(from);

    __asm__("" : "+x"(vector));
    store(to, vector);
    return vector;
}

AVX2 RR_INLINE bool is_zero(__m256i vector)
{
    return _mm256_testz_si256(vector, vector) != 0;
}

/* Maps each byte through a linear table. */
AVX2 RR_INLINE __m256i look_up(const nibble_tables_t tables, __m256i bytes)
{
    const __m256i nibble = _mm256_set1_epi8(0x0f);
    const __m256i low = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i_u *)tables[0]));
    const __m256i high = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i_u *)tables[1]));

    return _mm256_shuffle_epi8(low, bytes & nibble) ^
           _mm256_shuffle_epi8(high, _mm256_srli_epi16(bytes, 4) & nibble);
}

/* The check words of four lines, from their CRCs and what their 64-bit words fold to. */
AVX2 RR_INLINE __m256i crc_check_words(const uint64_t crcs[LINES], __m256i words)
{
    const __m128i packed =
        _mm_set_epi64x((long long)(crcs[3] << 32 | crcs[2]), (long long)(crcs[1] << 32 | crcs[0]));

    return _mm256_blend_epi32(words ^ _mm256_srli_epi64(words, 32),
                              ~_mm256_slli_epi64(_mm256_cvtepu32_epi64(packed), 32), 0xaa);
}

/* Copies four lines and returns their check words. `private_side` is `to` or `from`: see
 * rr_crc_copy_line. */
AVX2 RR_INLINE __m256i crc_copy_lines(uint8_t *to, const uint8_t *from, const uint8_t *private_side)
{
    __m256i sums[LINES];
    uint64_t crcs[LINES];

    UNROLL
    for (size_t i = 0; i < LINES; i++) {
        rr_prefetch_past(from + i * RR_CRC_LINE);
        sums[i] = copy(to + i * RR_CRC_LINE, from + i * RR_CRC_LINE);
        sums[i] ^= copy(to + i * RR_CRC_LINE + VECTOR, from + i * RR_CRC_LINE + VECTOR);
        crcs[i] = UINT32_MAX;
    }
    UNROLL
    for (size_t word = 0; word < RR_CRC_LINE; word += WORD) {
        UNROLL
        for (size_t i = 0; i < LINES; i++)
            crcs[i] = rr_crc32c_hw_at(crcs[i], private_side + i * RR_CRC_LINE + word);
    }

    const __m256i first =
        _mm256_unpacklo_epi64(sums[0], sums[1]) ^ _mm256_unpackhi_epi64(sums[0], sums[1]);
    const __m256i second =
        _mm256_unpacklo_epi64(sums[2], sums[3]) ^ _mm256_unpackhi_epi64(sums[2], sums[3]);
    return crc_check_words(crcs, _mm256_blend_epi32(first, second, 0xf0) ^
                                     _mm256_permute2x128_si256(first, second, 0x21));
}

/* Copies a line, and returns 16 bytes that have its CRC; `*sum` is the XOR of its quarters. Moving
 * a quarter n bits on multiplies its halves by x^(n + 31) and x^(n - 33), modulo the polynomial. */
AVX2 RR_INLINE __m128i fold_line(uint8_t *to, const uint8_t *from, __m128i *sum)
{
    static const __m128i factors[] = {
        {0x1c291d04, 0xddc0152b}, {0x3da6d0cb, 0xba4fc28e}, {0xf20c0dfe, 0x493c7d27}};
    __m128i folded = {0};

    *sum = folded;
    UNROLL
    for (size_t i = 0; i <= RR_COUNT(factors); i++) {
        __m128i quarter = _mm_loadu_si128((const __m128i_u *)from + i);

        __asm__("" : "+x"(quarter));
        _mm_storeu_si128((__m128i_u *)to + i, quarter);
        *sum ^= quarter;
        if (i == 0)
            quarter ^= (__m128i){UINT32_MAX}; /* the CRC's initial value */
        if (i < RR_COUNT(factors))
            quarter = _mm_clmulepi64_si128(quarter, factors[i], 0x00) ^
                      _mm_clmulepi64_si128(quarter, factors[i], 0x11);
        folded ^= quarter;
    }
    return folded;
}

/* As crc_copy_lines, with a quarter of the CRC instructions. */
AVX2 RR_INLINE __m256i crc_fold_lines(uint8_t *to, const uint8_t *from)
{
    __m128i sums[LINES], folded[LINES];
    uint64_t crcs[LINES] = {0};

    UNROLL
    for (size_t i = 0; i < LINES; i++) {
        rr_prefetch_past(from + i * RR_CRC_LINE);
        folded[i] = fold_line(to + i * RR_CRC_LINE, from + i * RR_CRC_LINE, &sums[i]);
    }
    UNROLL
    for (size_t word = 0; word < sizeof *folded; word += WORD) {
        UNROLL
        for (size_t i = 0; i < LINES; i++)
            crcs[i] = rr_crc32c_hw_at(crcs[i], (const uint8_t *)&folded[i] + word);
    }
    return crc_check_words(crcs, _mm256_set_m128i(_mm_unpacklo_epi64(sums[2], sums[3]) ^
                                                      _mm_unpackhi_epi64(sums[2], sums[3]),
                                                  _mm_unpacklo_epi64(sums[0], sums[1]) ^
                                                      _mm_unpackhi_epi64(sums[0], sums[1])));
}

AVX2 RR_INLINE size_t crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines,
                                 bool fold)
{
    size_t i = 0;

    for (; i + LINES <= lines; i += LINES, data += LINES * RR_CRC_LINE, from += LINES * RR_CRC_LINE)
        store(check + i * RR_CRC_CHECK,
              fold ? crc_fold_lines(data, from) : crc_copy_lines(data, from, from));
    return i;
}

AVX2 RR_INLINE size_t crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check,
                                 size_t lines, bool fold)
{
    size_t i = 0;

    for (; i + LINES <= lines; i += LINES, to += LINES * RR_CRC_LINE, data += LINES * RR_CRC_LINE)
        if (!is_zero((fold ? crc_fold_lines(to, data) : crc_copy_lines(to, data, to)) ^
                     load(check + i * RR_CRC_CHECK)))
            break;
    return i;
}

RR_INLINE bool folds(void)
{
    return rr_cpu_has(RR_PATH_FOLDING) && !rr_cpu_has(RR_PATH_AVX512);
}

AVX2 size_t rr_avx2_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines)
{
    return folds() ? crc_encode(data, check, from, lines, true)
                   : crc_encode(data, check, from, lines, false);
}

AVX2 size_t rr_avx2_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines)
{
    return folds() ? crc_decode(to, data, check, lines, true)
                   : crc_decode(to, data, check, lines, false);
}

/* Looks up each byte and shifts it left by its place in its word, two bytes to a 16-bit lane. The
 * XOR of a word's four lanes is then its check, but for the carries in the high byte. */
AVX2 RR_INLINE __m256i secded_terms(__m256i words)
{
    const __m256i even_places = _mm256_set1_epi64x(0x0040001000040001);
    const __m256i images = look_up(secded_tables, words);
    const __m256i even = images & _mm256_set1_epi16(UINT8_MAX);
    const __m256i odd = _mm256_slli_epi16(_mm256_srli_epi16(images, 8), 1);

    return _mm256_mullo_epi16(even ^ odd, even_places);
}

/* Copies eight words and returns their check bytes. */
AVX2 RR_INLINE uint64_t secded_copy_pair(uint8_t *to, const uint8_t *from)
{
    const __m256i first = secded_terms(copy(to, from));
    const __m256i second = secded_terms(copy(to + VECTOR, from + VECTOR));
    /* One 32-bit lane for each word, in the order 0 4 1 5 | 2 6 3 7. */
    __m256i sums = _mm256_blend_epi32(first ^ _mm256_srli_epi64(first, 32),
                                      second ^ _mm256_slli_epi64(second, 32), 0xaa);
    /* Puts the low byte of each lane in its word's place; an index of 0xff gives 0. */
    const __m256i gather =
        _mm256_setr_epi32((int)0xffff0800, (int)0xffff0c04, -1, -1, 0x0800ffff, 0x0c04ffff, -1, -1);

    sums ^= _mm256_srli_epi32(sums, 16);
    sums ^= look_up(carry_tables, _mm256_srli_epi32(sums, 8));
    sums = _mm256_shuffle_epi8(sums, gather);
    return (uint64_t)_mm_cvtsi128_si64(_mm256_castsi256_si128(sums) ^
                                       _mm256_extracti128_si256(sums, 1) ^
                                       _mm_set1_epi8(RR_SECDED_INVERT));
}

AVX2 size_t rr_avx2_secded_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t words)
{
    size_t i = 0;

    for (; i + WORDS_IN_PAIR <= words; i += WORDS_IN_PAIR)
        rr_store_le64(check + i, secded_copy_pair(data + i * WORD, from + i * WORD));
    return i;
}

AVX2 size_t rr_avx2_secded_decode(uint8_t *to, const uint8_t *data, const uint8_t *check,
                                  size_t words)
{
    size_t i = 0;

    while (i + WORDS_IN_PAIR <= words &&
           secded_copy_pair(to + i * WORD, data + i * WORD) == rr_load_le64(check + i))
        i += WORDS_IN_PAIR;
    return i;
}

AVX2 RR_INLINE __m256i dec_checks(__m256i bytes)
{
    return look_up(dec_tables, bytes) ^ _mm256_set1_epi8(RR_DEC_INVERT);
}

AVX2 size_t rr_avx2_dec_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes)
{
    size_t i = 0;

    for (; i + VECTOR <= bytes; i += VECTOR)
        store(check + i, dec_checks(copy(data + i, from + i)));
    return i;
}

AVX2 size_t rr_avx2_dec_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes)
{
    size_t i = 0;

    while (i + VECTOR <= bytes && is_zero(dec_checks(copy(to + i, data + i)) ^ load(check + i)))
        i += VECTOR;
    return i;
}

/* As rr_tmr_next_copy. With the low bits apart, no shift crosses from one byte into the next. */
AVX2 RR_INLINE __m256i next_copy(__m256i bytes)
{
    const __m256i low = bytes & _mm256_set1_epi8(1);

    return _mm256_srli_epi16(bytes ^ low, 1) ^ _mm256_slli_epi16(low, 7) ^
           _mm256_set1_epi8(RR_TMR_INVERT);
}

AVX2 size_t rr_avx2_tmr_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes)
{
    uint8_t *const third = check + (check - data);
    size_t i = 0;

    for (; i + VECTOR <= bytes; i += VECTOR) {
        const __m256i second = next_copy(copy(data + i, from + i));

        store(check + i, second);
        store(third + i, next_copy(second));
    }
    return i;
}

AVX2 size_t rr_avx2_tmr_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes)
{
    const uint8_t *const third = check + (check - data);
    size_t i = 0;

    for (; i + VECTOR <= bytes; i += VECTOR) {
        const __m256i second = next_copy(copy(to + i, data + i));

        if (!is_zero((second ^ load(check + i)) | (next_copy(second) ^ load(third + i))))
            break;
    }
    return i;
}

#endif
