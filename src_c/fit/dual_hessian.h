/* A diag(compliances) A^T for few rows. Columns are transposed a block at a time, so that no copy
 * of the matrix is needed. They are dealt to a few parts, whose number depends on the shape alone.
 */
#ifndef PSC_FIT_DUAL_HESSIAN_H
#define PSC_FIT_DUAL_HESSIAN_H

#include "fit/tuning.h"
#include "matrix/shards.h"

typedef struct psc_hessian_part {
    double *sums; /* the lower triangle, stored by columns, and then the diagonal of all columns */
    int64_t *cursors;
    int32_t *counts, *rows;
    double *values;
} psc_hessian_part;

typedef struct psc_dual_hessian {
    const psc_matrix *matrix;
    int threads, part_count;
    psc_hessian_part parts[DUAL_PARTS];
    int64_t room,
        depth; /* the entries of a block, and of the longest column; 0 until it is known */
} psc_dual_hessian;

void psc_dual_hessian_init(psc_dual_hessian *self, const psc_matrix *matrix, int threads,
                           psc_arena *arena);

/* Returns the sums, over the rows that are marked. A column with a negative compliance adds its
 * size to the last vector alone. `scratch` has a place for each column. */
double *psc_sum_dual_hessian(psc_dual_hessian *self, const bool *is_active,
                             const double *compliances, double *scratch);

#endif
