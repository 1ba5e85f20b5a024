/* The symmetric update for AVX-512, whose masks serve the ragged edges of small panels. Each entry
 * is summed as with AVX2, and has the same bits. */
#include "dense/dense_kernels.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define TARGET target("avx512f,avx512vl,fma")
#define INLINE static inline __attribute__((TARGET, always_inline))
#define UNROLL PSC_PRAGMA(GCC unroll 24)

enum { LANES = 8, MOST_VECTORS = 3, TILE_COLUMNS = 8 };

/* Up to eight rows of the target. */
typedef struct lanes {
    __m256i places;
    int32_t first;
    __mmask8 mask;
    bool is_run;
} lanes;

INLINE __mmask8 first_lanes(int32_t count) {
    return (__mmask8)(count >= LANES ? 0xff : (1u << count) - 1);
}

INLINE lanes find_lanes(const psc_update *update, int32_t top, int32_t count) {
    int32_t last = (count < LANES ? count : LANES) - 1;
    lanes out = {_mm256_setzero_si256(), psc_place_in(update, top), first_lanes(count)};
    out.is_run = psc_place_in(update, top + last) - out.first == last;
    if (!out.is_run)
        out.places = _mm256_mmask_i32gather_epi32(
            out.places, out.mask, _mm256_maskz_loadu_epi32(out.mask, update->labels + top),
            update->places, 4);
    return out;
}

INLINE void subtract_lanes(double *column, const lanes *rows, __m512d sum) {
    if (rows->is_run) {
        double *at = column + rows->first;
        _mm512_mask_storeu_pd(at, rows->mask, _mm512_maskz_loadu_pd(rows->mask, at) - sum);
    } else {
        __m512d old =
            _mm512_mask_i32gather_pd(_mm512_setzero_pd(), rows->mask, rows->places, column, 8);
        _mm512_mask_i32scatter_pd(column, rows->mask, rows->places, old - sum, 8);
    }
}

INLINE void update_tile(int vectors, int32_t depth, const __m512d *a, const double *b,
                        const lanes *rows, double *const *columns, int32_t count) {
    __m512d sums[TILE_COLUMNS * MOST_VECTORS];
    UNROLL for (int s = 0; s < TILE_COLUMNS * vectors; s++) sums[s] = _mm512_setzero_pd();
    for (int32_t k = 0; k < depth; k++, a += vectors, b += TILE_COLUMNS) {
        UNROLL for (int s = 0; s < TILE_COLUMNS * vectors; s++) {
            sums[s] = _mm512_fmadd_pd(a[s % vectors], _mm512_set1_pd(b[s / vectors]), sums[s]);
        }
    }
    UNROLL for (int s = 0; s < TILE_COLUMNS * vectors; s++) {
        if (s / vectors < count)
            subtract_lanes(columns[s / vectors], &rows[s % vectors], sums[s]);
    }
}

typedef struct block {
    _Alignas(64) double packed[PSC_BLOCK_COLUMNS * PSC_PANEL_WIDTH];
    double *columns[PSC_BLOCK_COLUMNS];
    int32_t left, count;
} block;

INLINE void update_rows(int vectors, const psc_update *update, const block *b, int32_t top,
                        int32_t end) {
    const int32_t depth = update->depth;
    __m512d a[MOST_VECTORS * PSC_PANEL_WIDTH];
    lanes rows[MOST_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++) {
        const double *from = update->a.at + top + v * LANES;
        rows[v] = find_lanes(update, top + v * LANES, end - top - v * LANES);
        for (int32_t k = 0; k < depth; k++)
            a[k * vectors + v] = _mm512_maskz_loadu_pd(rows[v].mask, from + k * update->a.stride);
    }
    for (int32_t j = 0; j < b->count && b->left + j < top + vectors * LANES; j += TILE_COLUMNS)
        update_tile(vectors, depth, a, b->packed + j * depth, rows, b->columns + j, b->count - j);
}

__attribute__((TARGET)) void psc_update_avx512(const psc_update *update, int32_t left,
                                               int32_t begin, int32_t end) {
    block b;
    b.left = left;
    b.count = (int32_t)psc_min_count(update->columns - left, PSC_BLOCK_COLUMNS);
    for (int32_t j = 0; j < b.count; j++)
        b.columns[j] = psc_block_from(update->c, 0, psc_place_in(update, left + j)).at;
    for (int32_t j = 0; j < b.count; j += TILE_COLUMNS)
        for (int32_t k = 0; k < update->depth; k++) {
            __m512d entries = _mm512_maskz_loadu_pd(first_lanes(b.count - j),
                                                    psc_block_from(update->a, left + j, k).at);
            _mm512_store_pd(b.packed + j * update->depth + k * TILE_COLUMNS,
                            entries * _mm512_set1_pd(update->weights[k]));
        }
    for (int32_t top = begin; top < end; top += MOST_VECTORS * LANES) {
        if (end - top > 2 * LANES)
            update_rows(3, update, &b, top, end);
        else if (end - top > LANES)
            update_rows(2, update, &b, top, end);
        else
            update_rows(1, update, &b, top, end);
    }
}
#endif
