/* Array kernels for AVX2 with FMA. */
#include "kernels/array.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define KERNEL static __attribute__((target("avx2,fma")))
#define INLINE static inline __attribute__((target("avx2,fma"), always_inline))

enum { LANES = 4, CHAINS = 2, TILE_COLUMNS = 4 };

typedef __m256d vector;

INLINE __m128i first_lanes(int count) {
    return _mm_cmpgt_epi32(_mm_set1_epi32(count), _mm_setr_epi32(0, 1, 2, 3));
}

INLINE vector broadcast(double value) {
    return _mm256_set1_pd(value);
}

INLINE vector load_double(const double *a, int count) {
    return count == LANES ? _mm256_loadu_pd(a)
                          : _mm256_maskload_pd(a, _mm256_cvtepi32_epi64(first_lanes(count)));
}

INLINE vector load_float(const float *a, int count) {
    return _mm256_cvtps_pd(count == LANES ? _mm_loadu_ps(a)
                                          : _mm_maskload_ps(a, first_lanes(count)));
}

INLINE void store(double *out, vector v, int count) {
    if (count == LANES)
        _mm256_storeu_pd(out, v);
    else
        _mm256_maskstore_pd(out, _mm256_cvtepi32_epi64(first_lanes(count)), v);
}

#define times _mm256_mul_pd
#define multiply_add _mm256_fmadd_pd
#define smaller _mm256_min_pd
#define larger _mm256_max_pd

INLINE vector absolute(vector a) {
    return _mm256_andnot_pd(broadcast(-0.0), a);
}

INLINE vector round_to_float(vector a) {
    return _mm256_cvtps_pd(_mm256_cvtpd_ps(a));
}

INLINE bool any_below(vector a, vector b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ));
}

INLINE double total(const vector *chains) {
    __m256d four = chains[0] + chains[1];
    __m128d two = _mm256_castpd256_pd128(four) + _mm256_extractf128_pd(four, 1);
    return two[0] + two[1];
}

#include "kernels/array_template.h"

const psc_array_kernels psc_avx2_array_kernels = ARRAY_KERNELS;
#endif
