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

typedef struct quad {
    size_t j0, j1, j2, j3;
} quad;

/* Loads are the bottleneck, so narrow indices are read two at a time. */
AVX2_INLINE quad columns_of_uint16(const uint16_t *j) {
    uint32_t low, high;
    memcpy(&low, j, sizeof low);
    memcpy(&high, j + 2, sizeof high);
    return (quad){low & 0xffff, low >> 16, high & 0xffff, high >> 16};
}

AVX2_INLINE quad columns_of_int32(const int32_t *j) {
    uint64_t low, high;
    memcpy(&low, j, sizeof low);
    memcpy(&high, j + 2, sizeof high);
    return (quad){(uint32_t)low, low >> 32, (uint32_t)high, high >> 32};
}

AVX2_INLINE quad columns_of_int64(const int64_t *j) {
    return (quad){(size_t)j[0], (size_t)j[1], (size_t)j[2], (size_t)j[3]};
}

#define COLUMNS(j)                                                                                 \
    _Generic(*(j),                                                                                 \
        uint16_t: columns_of_uint16,                                                               \
        int32_t: columns_of_int32,                                                                 \
        int64_t: columns_of_int64)(j)

AVX2_INLINE __m256d gather(const double *x, quad c) {
    return _mm256_set_m128d(_mm_loadh_pd(_mm_load_sd(x + c.j2), x + c.j3),
                            _mm_loadh_pd(_mm_load_sd(x + c.j0), x + c.j1));
}

AVX2_INLINE __m256d updated(const double *sum, quad c, __m256d weights, __m256d entries) {
    return _mm256_fmadd_pd(weights, entries, gather(sum, c));
}

AVX2_INLINE void put(double *x, quad c, __m256d values) {
    __m128d low = _mm256_castpd256_pd128(values), high = _mm256_extractf128_pd(values, 1);
    _mm_store_sd(x + c.j0, low);
    _mm_storeh_pd(x + c.j1, low);
    _mm_store_sd(x + c.j2, high);
    _mm_storeh_pd(x + c.j3, high);
}

AVX2_INLINE double add_lanes(__m256d lanes) {
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(lanes), _mm256_extractf128_pd(lanes, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

AVX2_INLINE double largest_lane(__m256d lanes) {
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(lanes), _mm256_extractf128_pd(lanes, 1));
    return _mm_cvtsd_f64(_mm_max_sd(half, _mm_unpackhi_pd(half, half)));
}

AVX2_INLINE __m256d transformed(psc_transform transform, __m256d a) {
    if (transform == PSC_ABSOLUTE)
        return _mm256_andnot_pd(_mm256_set1_pd(-0.0), a);
    return transform == PSC_SQUARED ? _mm256_mul_pd(a, a) : a;
}

#define TEMPLATE "kernels/avx2_template.h"
#include "kernels/each_type.h"

const psc_kernel_set psc_avx2_kernels = {"avx2", TYPED_KERNELS};
#endif
