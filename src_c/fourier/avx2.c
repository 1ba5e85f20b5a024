/* The kernels for AVX2 with FMA. */
#include "fourier/kernels.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define KERNEL static __attribute__((target("avx2,fma")))
#define INLINE static inline __attribute__((target("avx2,fma"), always_inline))

enum { WIDTH = 8 };

typedef __m256 vector;

#define broadcast _mm256_set1_ps
#define multiply_add _mm256_fmadd_ps

INLINE void add_totals(vector a, vector b, float *a_total, float *b_total) {
    __m256 eight = _mm256_unpacklo_ps(a, b) + _mm256_unpackhi_ps(a, b);
    __m128 four = _mm256_castps256_ps128(eight) + _mm256_extractf128_ps(eight, 1);
    __m128 two = four + _mm_movehl_ps(four, four);
    *a_total += two[0];
    *b_total += two[1];
}

#include "fourier/kernels_template.h"

const psc_fourier_kernels psc_avx2_fourier_kernels = FOURIER_KERNELS(psc_avx2_transpose);
#endif
