/* Kernels for AVX2 with FMA. Only these functions are compiled for it, so the library runs on any
 * x86-64. Entries of x are loaded one by one: hardware gathers are no faster. */
#include "kernels/kernels.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,fma")))
#define AVX2_INLINE static inline __attribute__((target("avx2,fma"), always_inline))

enum { AHEAD = 256 }; /* entries between a prefetch and its use */

AVX2_INLINE __m256d load_double(const double *a) {
    return _mm256_loadu_pd(a);
}

AVX2_INLINE __m256d load_float(const float *a) {
    return _mm256_cvtps_pd(_mm_loadu_ps(a));
}

#define LOAD(a) _Generic(*(a), double: load_double, float: load_float)(a)

AVX2_INLINE __m256d gather(const double *x, int64_t j0, int64_t j1, int64_t j2, int64_t j3) {
    return _mm256_set_m128d(_mm_loadh_pd(_mm_load_sd(x + j2), x + j3),
                            _mm_loadh_pd(_mm_load_sd(x + j0), x + j1));
}

AVX2_INLINE void put(double *x, int64_t j0, int64_t j1, int64_t j2, int64_t j3, __m256d values) {
    __m128d low = _mm256_castpd256_pd128(values), high = _mm256_extractf128_pd(values, 1);
    _mm_store_sd(x + j0, low);
    _mm_storeh_pd(x + j1, low);
    _mm_store_sd(x + j2, high);
    _mm_storeh_pd(x + j3, high);
}

AVX2_INLINE double add_lanes(__m256d lanes) {
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(lanes), _mm256_extractf128_pd(lanes, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

AVX2_INLINE __m256d transformed(psc_transform transform, __m256d a) {
    if (transform == PSC_ABSOLUTE)
        return _mm256_andnot_pd(_mm256_set1_pd(-0.0), a);
    return transform == PSC_SQUARED ? _mm256_mul_pd(a, a) : a;
}

/* A prefetch may point past the array, which pointer arithmetic may not. */
AVX2_INLINE void prefetch(const void *array, int64_t k, size_t item_size) {
    PSC_PREFETCH((const void *)((uintptr_t)array + (uintptr_t)k * item_size));
}

#define TEMPLATE "kernels/avx2_template.h"
#include "kernels/each_type.h"

const psc_kernel_set psc_avx2_kernels = {"avx2", TYPED_KERNELS};
#endif
