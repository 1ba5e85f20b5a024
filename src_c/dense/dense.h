/* Symmetric dense matrices, stored by columns. Only the lower triangle counts: the places above the
 * diagonal are scratch. The bits of a result do not depend on the number of threads. */
#ifndef PSC_DENSE_H
#define PSC_DENSE_H

#include "dense/dense_kernels.h"
#include "support/control.h"

typedef struct psc_dense {
    const psc_dense_kernels *kernels; /* psc_dense_kernels_for(matrix->kernel_set) */
    int threads;
    psc_control *control; /* polled; a function that returns false was cut short by a halt */
} psc_dense;

/* c -= a diag(weights) a^T, where c is order x order and a is order x depth. */
bool psc_dense_subtract(const psc_dense *dense, int32_t order, int32_t depth, psc_block a,
                        const double *weights, psc_block c);

/* c = L diag(pivots) L^T without pivoting; the unit triangle L replaces c. floors[j] has the sign
 * that pivot j must have, and a size that only rounding could take it below. A pivot that does fall
 * below half of it is replaced, so a semidefinite matrix may pass 1e-13 times its diagonal. No
 * floor may be zero. */
bool psc_dense_factorise(const psc_dense *dense, int32_t order, psc_block c, const double *floors,
                         double *pivots);

/* Replaces the right-hand side by the solution. */
void psc_dense_solve(const psc_dense *dense, int32_t order, psc_block factor, const double *pivots,
                     double *vector);

/* The rest are the pieces of those, on one thread, from which the sparse factor is built too. */

void psc_update_rows(const psc_dense_kernels *kernels, const psc_update *update, int32_t begin,
                     int32_t end);

/* Adjacent columns of a factor, from the diagonal down: a square head, and the rows below it. */
typedef struct psc_panel {
    psc_block block;
    int32_t width, height;
} psc_panel;

void psc_panel_factorise_head(const psc_dense_kernels *kernels, psc_panel panel,
                              const double *floors, double *pivots);
void psc_panel_factorise_rows(const psc_dense_kernels *kernels, psc_panel panel,
                              const double *pivots, int32_t begin, int32_t end);

/* The panel's share of solving with L, and with L^T. The vector has an entry for each row. */
void psc_panel_forward(const psc_dense_kernels *kernels, psc_panel panel, double *vector);
void psc_panel_backward(const psc_dense_kernels *kernels, psc_panel panel, double *vector);

static inline bool psc_pivot_is_sound(double pivot, double floor) {
    return pivot / floor > 0.5;
}

static inline double psc_replace_pivot(double pivot, double floor) {
    return copysign(fmax(fabs(pivot), fabs(floor)), floor);
}

/* How many tasks this many operations can keep busy. */
static inline int psc_dense_tasks(const psc_dense *dense, double flops) {
    return (int)psc_clip(flops / 5e5, 1, dense->threads);
}

#endif
