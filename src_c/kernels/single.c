#include "kernels/single.h"

enum { AHEAD = 768 }; /* entries between a prefetch and its use */

typedef struct quad {
    size_t j[PSC_PADDING];
} quad;

/* `is_wide` is a constant wherever these are inlined. Loads are the bottleneck, so indices are read
 * two at a time. */
static inline quad columns_at(const void *indices, bool is_wide, size_t k) {
    if (is_wide) {
        const uint32_t *j = (const uint32_t *)indices + k;
        return (quad){{j[0], j[1], j[2], j[3]}};
    }
    const uint16_t *j = (const uint16_t *)indices + k;
    uint32_t low = j[0] | (uint32_t)j[1] << 16, high = j[2] | (uint32_t)j[3] << 16;
    return (quad){{low & 0xffff, low >> 16, high & 0xffff, high >> 16}};
}

static inline void prefetch(psc_single_rows rows, bool is_wide, size_t k) {
    PSC_PREFETCH((const void *)((uintptr_t)rows.values + (k + AHEAD) * sizeof(float)));
    PSC_PREFETCH((const void *)((uintptr_t)rows.indices + (k + AHEAD) * (is_wide ? 4 : 2)));
    (void)rows, (void)is_wide, (void)k;
}

static inline void dots(psc_single_rows rows, bool is_wide, const float *x, float *products) {
    for (int r = 0; r < rows.count; r++) {
        float sum[PSC_PADDING] = {0};
        for (size_t k = rows.starts[r], end = rows.starts[r + 1]; k < end; k += PSC_PADDING) {
            quad c = columns_at(rows.indices, is_wide, k);
            prefetch(rows, is_wide, k);
            for (size_t lane = 0; lane < PSC_PADDING; lane++)
                sum[lane] += rows.values[k + lane] * x[c.j[lane]];
        }
        products[r] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
}

/* Only padding repeats an index, so four sums can be read before any is written. */
static inline void scatter(psc_single_rows rows, bool is_wide, const float *weights, float *sum) {
    for (int r = 0; r < rows.count; r++) {
        const float weight = weights[r], *a = rows.values;
        for (size_t k = rows.starts[r], end = rows.starts[r + 1]; weight != 0 && k < end;
             k += PSC_PADDING) {
            quad c = columns_at(rows.indices, is_wide, k);
            float next[PSC_PADDING];
            for (size_t lane = 0; lane < PSC_PADDING; lane++)
                next[lane] = sum[c.j[lane]] + weight * a[k + lane];
            for (size_t lane = 0; lane < PSC_PADDING; lane++)
                sum[c.j[lane]] = next[lane];
        }
    }
}

/* Defines name_narrow and name_wide, with the given attributes. */
#define FOR_BOTH_WIDTHS(attributes, name)                                                          \
    attributes static void name##_narrow(psc_single_rows rows, const float *in, float *out) {      \
        name(rows, false, in, out);                                                                \
    }                                                                                              \
    attributes static void name##_wide(psc_single_rows rows, const float *in, float *out) {        \
        name(rows, true, in, out);                                                                 \
    }

FOR_BOTH_WIDTHS(, dots)
FOR_BOTH_WIDTHS(, scatter)

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,fma")))
#define AVX2_INLINE static inline __attribute__((target("avx2,fma"), always_inline))

AVX2_INLINE __m128 gather(const float *x, quad c) {
    __m128 values = _mm_insert_ps(_mm_load_ss(x + c.j[0]), _mm_load_ss(x + c.j[1]), 0x10);
    values = _mm_insert_ps(values, _mm_load_ss(x + c.j[2]), 0x20);
    return _mm_insert_ps(values, _mm_load_ss(x + c.j[3]), 0x30);
}

AVX2_INLINE __m128 add_four(__m128 sum, psc_single_rows rows, bool is_wide, size_t k,
                            const float *x) {
    return _mm_fmadd_ps(_mm_loadu_ps(rows.values + k),
                        gather(x, columns_at(rows.indices, is_wide, k)), sum);
}

AVX2_INLINE void avx2_dots(psc_single_rows rows, bool is_wide, const float *x, float *products) {
    for (int r = 0; r < rows.count; r++) {
        __m128 even = _mm_setzero_ps(), odd = even;
        size_t k = rows.starts[r], end = rows.starts[r + 1];
        for (; k + 8 <= end; k += 8) {
            prefetch(rows, is_wide, k);
            even = add_four(even, rows, is_wide, k, x);
            odd = add_four(odd, rows, is_wide, k + 4, x);
        }
        even = _mm_add_ps(k < end ? add_four(even, rows, is_wide, k, x) : even, odd);
        even = _mm_add_ps(even, _mm_movehl_ps(even, even));
        products[r] = _mm_cvtss_f32(_mm_add_ss(even, _mm_movehdup_ps(even)));
    }
}

AVX2_INLINE void avx2_scatter(psc_single_rows rows, bool is_wide, const float *weights,
                              float *sum) {
    for (int r = 0; r < rows.count; r++) {
        const float weight = weights[r], *a = rows.values;
        for (size_t k = rows.starts[r], end = rows.starts[r + 1]; weight != 0 && k < end;
             k += PSC_PADDING) {
            quad c = columns_at(rows.indices, is_wide, k);
            float first = __builtin_fmaf(weight, a[k], sum[c.j[0]]),
                  second = __builtin_fmaf(weight, a[k + 1], sum[c.j[1]]);
            float third = __builtin_fmaf(weight, a[k + 2], sum[c.j[2]]),
                  fourth = __builtin_fmaf(weight, a[k + 3], sum[c.j[3]]);
            sum[c.j[0]] = first, sum[c.j[1]] = second, sum[c.j[2]] = third, sum[c.j[3]] = fourth;
        }
    }
}

FOR_BOTH_WIDTHS(AVX2, avx2_dots)
FOR_BOTH_WIDTHS(AVX2, avx2_scatter)
#endif

psc_single_kernels psc_single_kernels_for(const psc_kernel_set *kernels, bool is_wide) {
#ifdef PSC_HAS_AVX2
    if (kernels == &psc_avx2_kernels)
        return is_wide ? (psc_single_kernels){avx2_dots_wide, avx2_scatter_wide}
                       : (psc_single_kernels){avx2_dots_narrow, avx2_scatter_narrow};
#endif
    (void)kernels;
    return is_wide ? (psc_single_kernels){dots_wide, scatter_wide}
                   : (psc_single_kernels){dots_narrow, scatter_narrow};
}
