/* What dense.h does to a panel, in double-double. */
#ifndef PSC_INTERIOR_PANEL_TWOFOLD_H
#define PSC_INTERIOR_PANEL_TWOFOLD_H

#include "dense/dense.h"

/* Its columns are `height` apart. */
typedef struct psc_split_panel {
    psc_split_array values, pivots;
    int32_t width, height;
} psc_split_panel;

/* Subtracts from `target` the rows [begin, end) of the product of `source` with its own rows
 * [first, last). Row i of the source is row places[labels[i]] of the target. */
typedef struct psc_split_update {
    psc_split_panel source, target;
    int32_t first, last;
    const int32_t *labels, *places;
} psc_split_update;

void psc_split_update_rows(const psc_dense_kernels *kernels, const psc_split_update *update,
                           int32_t begin, int32_t end);
void psc_split_factorise_head(const psc_dense_kernels *kernels, psc_split_panel panel,
                              const double *floors);
void psc_split_factorise_rows(const psc_dense_kernels *kernels, psc_split_panel panel,
                              int32_t begin, int32_t end);
void psc_split_forward(const psc_dense_kernels *kernels, psc_split_panel panel,
                       psc_split_array vector);
void psc_split_backward(psc_split_panel panel, psc_split_array vector);

#endif
