/* A symmetric update in tiles, which is compiled once for each instruction set. */
#ifndef PSC_UPDATE_TEMPLATE_H
#define PSC_UPDATE_TEMPLATE_H

#include "dense/dense_kernels.h"

enum { TILE_COLUMNS = 4, MOST_TILE_ROWS = 12 };

/* c[j] -= a b[j], for the columns c[j] of a tile. Both factors are packed, with `depth` columns. */
typedef void tile_fn(int32_t depth, const double *a, const double *b, double *const *c);

/* Copies `side` rows from `top` on, of which `count` exist, times the weights if there are any. The
 * rest repeat the last; their products are dropped. */
PSC_INLINE void pack(const psc_update *update, int32_t top, int32_t count, int32_t side,
                     const double *weights, double *restrict out) {
    const double *from = update->a.at + top;
    int32_t sources[MOST_TILE_ROWS];
    for (int32_t i = 0; i < side; i++)
        sources[i] = i < count ? i : count - 1;
    for (int32_t k = 0; k < update->depth; k++, out += side, from += update->a.stride) {
        double weight = weights ? weights[k] : 1;
        if (count >= side) {
            PSC_PRAGMA(omp simd)
            for (int32_t i = 0; i < side; i++)
                out[i] = from[i] * weight;
        } else {
            PSC_PRAGMA(GCC unroll 12)
            for (int32_t i = 0; i < side; i++)
                out[i] = from[sources[i]] * weight;
        }
    }
}

/* The rows of a tile in the target. Unless they are all there and adjacent, they go by a copy. */
typedef struct tile_rows {
    int32_t count, places[MOST_TILE_ROWS];
    bool is_run;
} tile_rows;

PSC_INLINE void update_tile(tile_fn *tile, int32_t side, int32_t depth, const double *a,
                            const double *b, const tile_rows *rows, double *const *columns,
                            int32_t count) {
    double copy[TILE_COLUMNS][MOST_TILE_ROWS], *c[TILE_COLUMNS];
    for (int j = 0; j < TILE_COLUMNS; j++) {
        bool is_direct = rows->is_run && j < count;
        c[j] = is_direct ? columns[j] + rows->places[0] : copy[j];
        if (!is_direct)
            memset(copy[j], 0, (size_t)side * sizeof(double));
    }
    tile(depth, a, b, c);
    for (int j = 0; !rows->is_run && j < TILE_COLUMNS && j < count; j++)
        for (int32_t i = 0; i < rows->count; i++)
            columns[j][rows->places[i]] += copy[j][i];
}

/* The block's columns are packed once and stay in the first cache, while the rows stream by. */
PSC_INLINE void update_in_tiles(tile_fn *tile, int32_t side, const psc_update *update, int32_t left,
                                int32_t begin, int32_t end) {
    _Alignas(64) double a[MOST_TILE_ROWS * PSC_PANEL_WIDTH], b[PSC_BLOCK_COLUMNS * PSC_PANEL_WIDTH];
    const int32_t count = (int32_t)psc_min_count(update->columns - left, PSC_BLOCK_COLUMNS);
    const int32_t depth = update->depth;
    double *columns[PSC_BLOCK_COLUMNS];
    for (int32_t j = 0; j < count; j++)
        columns[j] = psc_block_from(update->c, 0, psc_place_in(update, left + j)).at;
    for (int32_t j = 0; j < count; j += TILE_COLUMNS)
        pack(update, left + j, count - j, TILE_COLUMNS, update->weights, b + j * depth);
    for (int32_t top = begin; top < end; top += side) {
        tile_rows rows;
        rows.count = (int32_t)psc_min_count(side, end - top);
        for (int32_t i = 0; i < rows.count; i++)
            rows.places[i] = psc_place_in(update, top + i);
        rows.is_run = rows.count == side && rows.places[side - 1] - rows.places[0] == side - 1;
        pack(update, top, rows.count, side, NULL, a);
        for (int32_t j = 0; j < count && left + j < top + rows.count; j += TILE_COLUMNS)
            update_tile(tile, side, depth, a, b + j * depth, &rows, columns + j, count - j);
    }
}

#endif
