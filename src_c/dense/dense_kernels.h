/* The inner loops of dense linear algebra, for each instruction set. */
#ifndef PSC_DENSE_KERNELS_H
#define PSC_DENSE_KERNELS_H

#include "dense/twofold.h"
#include "kernels/kernels.h"

/* Entry (i, j) is at[i + j * stride]. */
typedef struct psc_block {
    double *at;
    int64_t stride;
} psc_block;

enum { PSC_TILE_ROWS = 12, PSC_TILE_COLUMNS = 4 };

/* Each entry of a result is summed in an order that does not depend on `rows`, but for `dots`. */
typedef struct psc_dense_kernels {
    /* tile = a b^T. All three are stored by columns without gaps; a and b have `depth` columns. */
    void (*tile)(int32_t depth, const double *a, const double *b, double *tile);
    /* y -= a x */
    void (*subtract)(int32_t rows, int32_t columns, psc_block a, const double *x, double *y);
    /* y = a^T x */
    void (*dots)(int32_t rows, int32_t columns, psc_block a, const double *x, double *y);
    /* y -= factor a, in double-double */
    void (*subtract_twofold)(int32_t rows, psc_split_array a, psc_twofold factor,
                             psc_split_array y);
} psc_dense_kernels;

/* Those of the same instruction set as the sparse kernels. */
const psc_dense_kernels *psc_dense_kernels_for(const psc_kernel_set *sparse);

static inline psc_block psc_block_from(psc_block block, int64_t row, int64_t column) {
    return (psc_block){block.at + row + column * block.stride, block.stride};
}

#endif
