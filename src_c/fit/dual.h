/* Newton's method on the dual, for few rows and an objective that is a sum of strictly convex terms
 * of one variable each: distances or entropies, with linear terms, in a box. For multipliers y the
 * Lagrangian is least at an x(y) that is known in closed form. Its value there is concave in y,
 * with
 *
 *     gradient  A x(y) - bounds - y / weights,     Hessian  -(A diag(x'(y)) A^T + 1 / weights).
 *
 * A step costs two passes and a dense factor with a row for each row. */
#ifndef PSC_FIT_DUAL_H
#define PSC_FIT_DUAL_H

#include "dense/dense.h"
#include "fit/dual_hessian.h"
#include "fit/state.h"

typedef struct psc_dual {
    bool is_due;
    psc_dense dense;
    double *x, *y;
    double *entropy_weights, *entropy_centres; /* by column; NULL without an entropy */
    double *slopes, *compliances;              /* A^T y, and -dx / dslope */
    double *products, *trial_y, *gradient, *step, *floors, *pivots;
    bool *is_active;
    psc_dual_hessian hessian;
} psc_dual;

/* Local. Sets is_due if the problem suits the method, and a step costs little more than the passes.
 */
void psc_dual_init(psc_dual *self, psc_run *run);

/* Leaves its best x and y. They are a guess, which the caller must judge. False if there is none.
 */
bool psc_solve_dual(psc_dual *self, psc_run *run);

#endif
