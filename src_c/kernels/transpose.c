#include "kernels/transpose.h"

void psc_portable_transpose(const float *in, int64_t in_pitch, int64_t rows, int64_t columns,
                            float *out, int64_t out_pitch) {
    for (int64_t j = 0; j < columns; j++)
        for (int64_t i = 0; i < rows; i++)
            out[j * out_pitch + i] = in[i * in_pitch + j];
}

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f")))
#define UNROLLED PSC_PRAGMA(GCC unroll 16)

AVX2 PSC_INLINE void transpose_8_by_4(const float *in, int64_t in_pitch, float *out,
                                      int64_t out_pitch) {
    __m256 rows[4];
    UNROLLED
    for (int i = 0; i < 4; i++)
        rows[i] = _mm256_loadu2_m128(in + (i + 4) * in_pitch, in + i * in_pitch);
    __m256 a = _mm256_unpacklo_ps(rows[0], rows[1]), b = _mm256_unpacklo_ps(rows[2], rows[3]);
    __m256 c = _mm256_unpackhi_ps(rows[0], rows[1]), d = _mm256_unpackhi_ps(rows[2], rows[3]);
    _mm256_storeu_ps(out, _mm256_shuffle_ps(a, b, 0x44));
    _mm256_storeu_ps(out + out_pitch, _mm256_shuffle_ps(a, b, 0xee));
    _mm256_storeu_ps(out + 2 * out_pitch, _mm256_shuffle_ps(c, d, 0x44));
    _mm256_storeu_ps(out + 3 * out_pitch, _mm256_shuffle_ps(c, d, 0xee));
}

AVX2 void psc_avx2_transpose(const float *in, int64_t in_pitch, int64_t rows, int64_t columns,
                             float *out, int64_t out_pitch) {
    int64_t whole_rows = rows / 8 * 8, whole_columns = columns / 4 * 4;
    for (int64_t j = 0; j < whole_columns; j += 4)
        for (int64_t i = 0; i < whole_rows; i += 8)
            transpose_8_by_4(in + i * in_pitch + j, in_pitch, out + j * out_pitch + i, out_pitch);
    _mm256_zeroupper();
    if (whole_rows < rows)
        psc_portable_transpose(in + whole_rows * in_pitch, in_pitch, rows - whole_rows,
                               whole_columns, out + whole_rows, out_pitch);
    if (whole_columns < columns)
        psc_portable_transpose(in + whole_columns, in_pitch, rows, columns - whole_columns,
                               out + whole_columns * out_pitch, out_pitch);
}

/* Exchanges one bit of the row's index with the same bit of the column's. */
AVX512 PSC_INLINE void exchange_bit(__m512 *rows, int bit) {
    __m512i lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    __mmask16 has_bit = _mm512_test_epi32_mask(lanes, _mm512_set1_epi32(bit));
    __m512i low = _mm512_mask_add_epi32(lanes, has_bit, lanes, _mm512_set1_epi32(16 - bit));
    __m512i high = _mm512_add_epi32(low, _mm512_set1_epi32(bit));
    UNROLLED
    for (int i = 0; i < 16; i++)
        if (!(i & bit)) {
            __m512 first = rows[i], second = rows[i | bit];
            rows[i] = _mm512_permutex2var_ps(first, low, second);
            rows[i | bit] = _mm512_permutex2var_ps(first, high, second);
        }
}

AVX512 PSC_INLINE void transpose_up_to_16(const float *in, int64_t in_pitch, int64_t rows,
                                          int64_t columns, float *out, int64_t out_pitch) {
    __m512 tile[16];
    UNROLLED
    for (int i = 0; i < 16; i++)
        tile[i] = i < rows
                      ? _mm512_maskz_loadu_ps((__mmask16)((1 << columns) - 1), in + i * in_pitch)
                      : _mm512_setzero_ps();
    exchange_bit(tile, 1), exchange_bit(tile, 2), exchange_bit(tile, 4), exchange_bit(tile, 8);
    UNROLLED
    for (int j = 0; j < 16; j++)
        if (j < columns)
            _mm512_mask_storeu_ps(out + j * out_pitch, (__mmask16)((1 << rows) - 1), tile[j]);
}

AVX512 void psc_avx512_transpose(const float *in, int64_t in_pitch, int64_t rows, int64_t columns,
                                 float *out, int64_t out_pitch) {
    for (int64_t j = 0; j < columns; j += 16)
        for (int64_t i = 0; i < rows; i += 16)
            transpose_up_to_16(in + i * in_pitch + j, in_pitch, psc_min_count(16, rows - i),
                               psc_min_count(16, columns - j), out + j * out_pitch + i, out_pitch);
}
#endif
