#include "dense/update_template.h"
#include "kernels/array.h"

/* A square of sums fits the registers of any CPU. */
static void tile(int32_t depth, const double *a, const double *b, double *const *c) {
    double sums[TILE_COLUMNS][TILE_COLUMNS] = {{0}};
    for (int32_t k = 0; k < depth; k++)
        for (int j = 0; j < TILE_COLUMNS; j++) {
            PSC_PRAGMA(omp simd)
            for (int i = 0; i < TILE_COLUMNS; i++)
                sums[j][i] += a[k * TILE_COLUMNS + i] * b[k * TILE_COLUMNS + j];
        }
    for (int j = 0; j < TILE_COLUMNS; j++)
        for (int i = 0; i < TILE_COLUMNS; i++)
            c[j][i] -= sums[j][i];
}

static void update(const psc_update *self, int32_t left, int32_t begin, int32_t end) {
    update_in_tiles(tile, TILE_COLUMNS, self, left, begin, end);
}

static void subtract(int32_t rows, int32_t columns, psc_block a, const double *x, double *y) {
    for (int32_t j = 0; j < columns; j++) {
        const double *column = a.at + j * a.stride, factor = x[j];
        for (int32_t i = 0; i < rows; i++)
            y[i] -= column[i] * factor;
    }
}

static void dots(int32_t rows, int32_t columns, psc_block a, const double *x, double *y) {
    for (int32_t j = 0; j < columns; j++) {
        const double *column = a.at + j * a.stride;
        double sum = 0;
        PSC_SIMD_SUM(sum)
        for (int32_t i = 0; i < rows; i++)
            sum += column[i] * x[i];
        y[j] = sum;
    }
}

static void subtract_twofold(int32_t rows, psc_split_array a, psc_twofold factor,
                             psc_split_array y) {
    PSC_PRAGMA(omp simd)
    for (int32_t i = 0; i < rows; i++)
        psc_split_set(y, i, psc_twofold_subtract(psc_split_get(y, i), psc_split_get(a, i), factor));
}

static const psc_dense_kernels portable = {update, subtract, dots, subtract_twofold};

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define AVX2 static __attribute__((target("avx2,fma")))
#define AVX2_INLINE static inline __attribute__((target("avx2,fma"), always_inline))
#define UNROLL PSC_PRAGMA(GCC unroll 12)

enum { LANES = 4, TILE_VECTORS = 3, TILE_ROWS = TILE_VECTORS * LANES };

AVX2 void tile_avx2(int32_t depth, const double *a, const double *b, double *const *c) {
    __m256d sums[TILE_COLUMNS * TILE_VECTORS];
    UNROLL for (int s = 0; s < PSC_COUNT(sums); s++) sums[s] = _mm256_setzero_pd();
    for (int32_t k = 0; k < depth; k++, a += TILE_ROWS, b += TILE_COLUMNS) {
        UNROLL for (int s = 0; s < PSC_COUNT(sums); s++) {
            sums[s] = _mm256_fmadd_pd(_mm256_loadu_pd(a + s % TILE_VECTORS * LANES),
                                      _mm256_set1_pd(b[s / TILE_VECTORS]), sums[s]);
        }
    }
    UNROLL for (int s = 0; s < PSC_COUNT(sums); s++) {
        double *place = c[s / TILE_VECTORS] + s % TILE_VECTORS * LANES;
        _mm256_storeu_pd(place, _mm256_sub_pd(_mm256_loadu_pd(place), sums[s]));
    }
}

AVX2 void update_avx2(const psc_update *self, int32_t left, int32_t begin, int32_t end) {
    update_in_tiles(tile_avx2, TILE_ROWS, self, left, begin, end);
}

/* Selects the first `count` lanes, or all. */
AVX2_INLINE __m256i first_lanes(int32_t count) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3));
}

/* The last vector has only the lanes of `rest`. */
AVX2_INLINE void subtract_vectors(int vectors, __m256i rest, int32_t columns, psc_block a,
                                  const double *x, double *y) {
    const int last = vectors - 1;
    __m256d sums[8];
    UNROLL for (int v = 0; v < last; v++) sums[v] = _mm256_loadu_pd(y + v * LANES);
    sums[last] = _mm256_maskload_pd(y + last * LANES, rest);
    for (int32_t j = 0; j < columns; j++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            const double *at = a.at + j * a.stride + v * LANES;
            sums[v] =
                _mm256_fnmadd_pd(v < last ? _mm256_loadu_pd(at) : _mm256_maskload_pd(at, rest),
                                 _mm256_set1_pd(x[j]), sums[v]);
        }
    }
    UNROLL for (int v = 0; v < last; v++) _mm256_storeu_pd(y + v * LANES, sums[v]);
    _mm256_maskstore_pd(y + last * LANES, rest, sums[last]);
}

/* Takes `vectors` at a time while more than one fewer are left. Returns the rows that are done. */
AVX2_INLINE int32_t subtract_in_runs(int vectors, int32_t i, int32_t rows, int32_t columns,
                                     psc_block a, const double *x, double *y) {
    for (; rows - i > (vectors - 1) * LANES; i += vectors * LANES)
        subtract_vectors(vectors, first_lanes(rows - i - (vectors - 1) * LANES), columns,
                         psc_block_from(a, i, 0), x, y + i);
    return i;
}

AVX2 void subtract_avx2(int32_t rows, int32_t columns, psc_block a, const double *x, double *y) {
    int32_t i = subtract_in_runs(8, 0, rows, columns, a, x, y);
    i = subtract_in_runs(4, i, rows, columns, a, x, y);
    i = subtract_in_runs(2, i, rows, columns, a, x, y);
    subtract_in_runs(1, i, rows, columns, a, x, y);
}

AVX2_INLINE void dots_of(int columns, int32_t rows, psc_block a, const double *x, double *y) {
    int32_t whole = rows - rows % LANES;
    __m256i rest = first_lanes(rows % LANES);
    __m256d sums[8];
    UNROLL for (int j = 0; j < columns; j++) {
        sums[j] = _mm256_mul_pd(_mm256_maskload_pd(a.at + j * a.stride + whole, rest),
                                _mm256_maskload_pd(x + whole, rest));
    }
    for (int32_t i = 0; i < whole; i += LANES) {
        UNROLL for (int j = 0; j < columns; j++) {
            sums[j] = _mm256_fmadd_pd(_mm256_loadu_pd(a.at + j * a.stride + i),
                                      _mm256_loadu_pd(x + i), sums[j]);
        }
    }
    UNROLL for (int j = 0; j < columns; j++) {
        y[j] = (sums[j][0] + sums[j][2]) + (sums[j][1] + sums[j][3]);
    }
}

AVX2 void dots_avx2(int32_t rows, int32_t columns, psc_block a, const double *x, double *y) {
    int32_t j = 0;
    for (; j + 8 <= columns; j += 8)
        dots_of(8, rows, psc_block_from(a, 0, j), x, y + j);
    for (; j + 3 <= columns; j += 3)
        dots_of(3, rows, psc_block_from(a, 0, j), x, y + j);
    for (; j < columns; j++)
        dots_of(1, rows, psc_block_from(a, 0, j), x, y + j);
}

AVX2 void subtract_twofold_avx2(int32_t rows, psc_split_array a, psc_twofold factor,
                                psc_split_array y) {
    PSC_PRAGMA(omp simd)
    for (int32_t i = 0; i < rows; i++) {
        double product = a.high[i] * factor.high;
        double tail = __builtin_fma(a.high[i], factor.high, -product) +
                      __builtin_fma(a.high[i], factor.low, a.low[i] * factor.high);
        psc_split_set(y, i, psc_twofold_less(psc_split_get(y, i), (psc_twofold){product, tail}));
    }
}

static const psc_dense_kernels avx2 = {update_avx2, subtract_avx2, dots_avx2,
                                       subtract_twofold_avx2};
static const psc_dense_kernels avx512 = {psc_update_avx512, subtract_avx2, dots_avx2,
                                         subtract_twofold_avx2};
#endif

const psc_dense_kernels *psc_dense_kernels_for(const psc_kernel_set *sparse) {
#ifdef PSC_HAS_AVX2
    if (sparse == &psc_avx2_kernels)
        return psc_choose_array_kernels() == &psc_avx512_array_kernels ? &avx512 : &avx2;
#endif
    (void)sparse;
    return &portable;
}
