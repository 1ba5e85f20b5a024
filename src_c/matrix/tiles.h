/* A copy of a wide matrix, in which products keep to a part of x that fits the cache.
 *
 * Columns are cut into strips and rows into panels; a tile is where they cross. Within a tile the
 * entries keep the order of the rows. Many entries of one row make a run, which the usual kernels
 * read and a filter can skip. The others are loose, and are always read.
 *
 * Sums have another order than in the given arrays. So the tiles are built at set-up, and whether a
 * product uses them depends on its own rows alone: every solve then gets the same bits. */
#ifndef PSC_TILES_H
#define PSC_TILES_H

#include "kernels/loose.h"
#include "matrix/shards.h"

/* 256 kB of x stay in a second-level cache while the entries stream through it. */
enum { PSC_STRIP_BITS = 15, PSC_STRIP = 1 << PSC_STRIP_BITS };

/* Where a tile's runs and loose entries start. They end where those of the next start. */
typedef struct psc_tile {
    int64_t run, loose;
} psc_tile;

struct psc_tiles {
    int64_t strips, panels, *panel_starts;
    psc_tile *starts; /* strip after strip, and then the totals */
    psc_layout runs;  /* with columns from the strip's first; is_shuffled holds for `loose` too */
    int64_t *run_starts;
    uint16_t *run_rows; /* from the panel's first */
    psc_loose loose;
    double fullest_strip; /* its share of the entries */
};

/* Whether a sample of the blocks reaches all over a long x. The indices need not be valid yet. */
bool psc_tiling_pays(const psc_matrix *matrix);

/* Sets matrix->tiles from the checked entries, or records why not. Local. */
bool psc_make_tiles(psc_shards *shards, psc_arena *arena);

/* Counts a product with the rows that pass the filter as work, if the tiles are the faster way to
 * it, and says whether they are. */
bool psc_choose_tiles(psc_shards *shards, psc_rows rows, psc_row_filter filter);

/* out = A x. Rows that fail the filter get no meaningful value. Local, as is the next. */
void psc_tiled_forward(psc_shards *shards, psc_rows rows, psc_row_filter filter, const double *x,
                       double *out);

/* out = transform(A)^T w */
void psc_tiled_adjoint(psc_shards *shards, psc_rows rows, psc_transform transform, const double *w,
                       double *out);

#endif
