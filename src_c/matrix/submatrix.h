/* A scaled, contiguous float32 copy of some rows and columns. */
#ifndef PSC_SUBMATRIX_H
#define PSC_SUBMATRIX_H

#include "kernels/single.h"
#include "matrix/shards.h"

/* Room that was taken once, and is handed out anew for each copy. */
typedef struct psc_pool {
    char *start;
    size_t size, used;
} psc_pool;

/* NULL once the pool has run out. */
void *psc_draw(psc_pool *pool, int64_t count, size_t item_size);

/* Column 0 of the copy stands for those that are left out, and takes the padding. */
typedef struct psc_selection {
    int64_t rows, columns;
    const int32_t *row;      /* the selected rows */
    const int32_t *place;    /* for each column of the matrix, its number in the copy */
    const double *row_scale; /* by selected row */
    const double *column_scale;
} psc_selection;

/* Neighbouring rows whose entries follow each other: the unit of threading. */
typedef struct psc_run_of_rows {
    int64_t first, last;
    int64_t offset, room; /* in entries */
} psc_run_of_rows;

typedef struct psc_submatrix {
    psc_single_kernels kernels;
    bool is_wide;
    int64_t entries, run_count;
    psc_run_of_rows *runs;
    float *values;
    char *indices;
    uint32_t *starts; /* within the run; each run has one more than it has rows */
} psc_submatrix;

/* Local. Also leaves the whole rows' products with x, unscaled. False if the pool is too small. */
bool psc_copy_submatrix(psc_submatrix *self, psc_shards *shards, const psc_selection *selection,
                        psc_pool *pool, const double *x, double *products);

/* As many rows of a run, from `first` on, as stay in the cache between the two products. */
psc_single_rows psc_submatrix_batch(const psc_submatrix *self, int64_t run, int64_t first);

#endif
