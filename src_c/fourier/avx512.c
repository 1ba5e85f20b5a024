/* The kernels for AVX-512. */
#include "fourier/kernels.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define KERNEL static __attribute__((target("avx512f,avx512vl,fma")))
#define INLINE static inline __attribute__((target("avx512f,avx512vl,fma"), always_inline))

enum { WIDTH = 16 };

typedef __m512 vector;

#define broadcast _mm512_set1_ps
#define multiply_add _mm512_fmadd_ps

INLINE void add_totals(vector a, vector b, float *a_total, float *b_total) {
    __m512 all = _mm512_unpacklo_ps(a, b) + _mm512_unpackhi_ps(a, b);
    __m256 eight = _mm512_castps512_ps256(all) +
                   _mm256_castpd_ps(_mm512_extractf64x4_pd(_mm512_castps_pd(all), 1));
    __m128 four = _mm256_castps256_ps128(eight) + _mm256_extractf128_ps(eight, 1);
    __m128 two = four + _mm_movehl_ps(four, four);
    *a_total += two[0];
    *b_total += two[1];
}

#include "fourier/kernels_template.h"

const psc_fourier_kernels psc_avx512_fourier_kernels = FOURIER_KERNELS(psc_avx512_transpose);
#endif
