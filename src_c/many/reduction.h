/* Least squares with one matrix and many right-hand sides. The weighted rows of A, a row for each
 * variable of a Distance and one for a simplex's total are stacked and factorised once, as Q R. A
 * problem is then the small system R z = Q^T b, where z is x scaled by powers of two. */
#ifndef PSC_MANY_REDUCTION_H
#define PSC_MANY_REDUCTION_H

#include "interior/triangle.h"
#include "matrix/matrix.h"

typedef struct psc_reduction {
    psc_small_system system;
    const psc_dense_kernels *kernels;
    int32_t rows, height; /* of A, and of the stack */
    psc_block q;
    double *roots;    /* of the rows' weights */
    double *appended; /* the right-hand side of the rows below A */
    double *unit;     /* x = unit z */
    double constant;  /* of the terms */
    double cost;      /* of a problem, in multiply-adds */
} psc_reduction;

/* The room of one thread. */
typedef struct psc_reducer {
    const psc_reduction *reduction;
    psc_tableau *tableau;
    double *side, *target;
} psc_reducer;

/* The options must have been checked, with their terms in this release's layout. False if they do
 * not describe least squares, if `count` problems would not repay the work, without the memory, or
 * after a halt. */
bool psc_reduction_init(psc_reduction *self, psc_matrix *matrix, const psc_options *options,
                        int64_t count, psc_control *control, psc_arena *arena);

/* The caller checks the arena. */
psc_reducer psc_reducer_create(const psc_reduction *reduction, psc_arena *arena);

/* The fit with lower = upper = b. False, with nothing written, if it is in any doubt. */
bool psc_reducer_fit(const psc_reducer *self, psc_values b, double *x, double *objective);

#endif
