/* Newton's method on few columns, for a fit without hard rows. Each step takes a working set: the
 * variables that are off their sides and kinks, and the steepest of those that would leave them. It
 * minimises the quadratic model on that set exactly, from the Gram matrix. The gradient comes from
 * A itself, so the next step also refines what the Gram matrix lost. */
#ifndef PSC_FIT_COLUMNS_H
#define PSC_FIT_COLUMNS_H

#include "dense/dense.h"
#include "fit/gap.h"
#include "interior/tableau.h"
#include "matrix/gram_matrix.h"

typedef struct psc_columns {
    int32_t capacity; /* of a working set; 0 if the method does not suit, or has ended */
    double cost;      /* of a step on the largest set, in the operations of a sparse product */
    bool takes_all;   /* every variable is in every set */
    bool
        is_quadratic; /* every row is an equality with a plain weight, so the Hessian is constant */
    int steps, short_steps;
    psc_dense dense;
    psc_gram_matrix gram;
    psc_small_system system; /* in z = x / unit */
    psc_tableau *tableau;
    int32_t *place, *members;
    double *unit, *steepness; /* by column */
    double *factor, *pivots, *target, *here;
} psc_columns;

/* Local. */
void psc_columns_init(psc_columns *self, psc_run *run);

/* At once if the largest set costs less than a typical descent, else once the run has cost that. */
bool psc_columns_are_due(const psc_columns *self, const psc_run *run);

/* Moves the point or settles the fit. False, and never due again, if it can do neither. */
bool psc_columns_step(psc_columns *self, psc_run *run);

#endif
