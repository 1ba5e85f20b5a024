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

enum { PSC_PANEL_WIDTH = 96, PSC_BLOCK_COLUMNS = 32 };

/* c -= a diag(weights) a^T in the first `columns` columns. With labels, row or column i of the
 * product belongs to row or column places[labels[i]] of c. */
typedef struct psc_update {
    psc_block a, c;
    const double *weights;
    int32_t columns, depth; /* depth is at most PSC_PANEL_WIDTH */
    const int32_t *labels, *places;
} psc_update;

static inline int32_t psc_place_in(const psc_update *update, int32_t i) {
    return update->labels ? update->places[update->labels[i]] : i;
}

/* Each entry of a result is summed in an order that does not depend on `rows`, but for `dots`. */
typedef struct psc_dense_kernels {
    /* The rows [begin, end) of an update, in the block of columns from `left` on. */
    void (*update)(const psc_update *update, int32_t left, int32_t begin, int32_t end);
    /* y -= a x */
    void (*subtract)(int32_t rows, int32_t columns, psc_block a, const double *x, double *y);
    /* y = a^T x */
    void (*dots)(int32_t rows, int32_t columns, psc_block a, const double *x, double *y);
    /* y -= factor a, in double-double */
    void (*subtract_twofold)(int32_t rows, psc_split_array a, psc_twofold factor,
                             psc_split_array y);
} psc_dense_kernels;

void psc_update_avx512(const psc_update *update, int32_t left, int32_t begin, int32_t end);

/* Those of the same instruction set as the sparse kernels. */
const psc_dense_kernels *psc_dense_kernels_for(const psc_kernel_set *sparse);

static inline psc_block psc_block_from(psc_block block, int64_t row, int64_t column) {
    return (psc_block){block.at + row + column * block.stride, block.stride};
}

#endif
