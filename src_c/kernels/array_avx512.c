/* Array kernels for AVX-512. One vector holds the two chains of AVX2, so every sum has its bits. */
#include "kernels/array.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define KERNEL static __attribute__((target("avx512f,avx512vl,fma")))
#define INLINE static inline __attribute__((target("avx512f,avx512vl,fma"), always_inline))

enum { LANES = 8, CHAINS = 1, TILE_COLUMNS = 8 };

typedef __m512d vector;

INLINE __mmask8 first_lanes(int count) {
    return (__mmask8)((1u << count) - 1);
}

INLINE vector broadcast(double value) {
    return _mm512_set1_pd(value);
}

INLINE vector load_double(const double *a, int count) {
    return count == LANES ? _mm512_loadu_pd(a) : _mm512_maskz_loadu_pd(first_lanes(count), a);
}

INLINE vector load_float(const float *a, int count) {
    return _mm512_cvtps_pd(count == LANES ? _mm256_loadu_ps(a)
                                          : _mm256_maskz_loadu_ps(first_lanes(count), a));
}

INLINE void store(double *out, vector v, int count) {
    if (count == LANES)
        _mm512_storeu_pd(out, v);
    else
        _mm512_mask_storeu_pd(out, first_lanes(count), v);
}

#define times _mm512_mul_pd
#define multiply_add _mm512_fmadd_pd
#define smaller _mm512_min_pd
#define larger _mm512_max_pd
#define absolute _mm512_abs_pd

INLINE vector round_to_float(vector a) {
    return _mm512_cvtps_pd(_mm512_cvtpd_ps(a));
}

INLINE bool any_below(vector a, vector b) {
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
}

INLINE double total(const vector *chains) {
    __m256d four = _mm512_castpd512_pd256(chains[0]) + _mm512_extractf64x4_pd(chains[0], 1);
    __m128d two = _mm256_castpd256_pd128(four) + _mm256_extractf128_pd(four, 1);
    return two[0] + two[1];
}

#include "kernels/array_template.h"

const psc_array_kernels psc_avx512_array_kernels = ARRAY_KERNELS;
#endif
