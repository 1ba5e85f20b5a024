/* Newton's method on few columns, for a run without hard rows. Each step takes a working set: all
 * variables, or those that are off their sides and kinks and the steepest of those that would leave
 * them. It minimises the quadratic model on that set exactly. The gradient comes from A itself, so
 * the next step also refines what the factor lost. */
#ifndef PSC_COLUMNS_H
#define PSC_COLUMNS_H

#include "methods/columns_model.h"
#include "methods/direct.h"

/* What a caller's objective adds. */
typedef struct psc_columns_goal {
    psc_descent *descent;                     /* whose domain bounds a step */
    bool has_objective;                       /* of distances, linear terms and, in a box, L1 */
    bool has_kinks;                           /* the last of those */
    const double *curvatures;                 /* of the distances, or NULL */
    void (*prepare)(psc_run *run);            /* before each step, or NULL */
    double (*resolution)(const psc_run *run); /* a gain that no longer counts, at the point */
} psc_columns_goal;

typedef struct psc_columns {
    psc_columns_goal goal;
    int32_t capacity; /* of a working set; 0 if the method does not suit, or has ended */
    bool is_determined;
    double failed_budget;
    bool may_speculate, takes_all, is_singular; /* the last: the whole Gram matrix is */
    double gain;                                /* that the last model still promised */
    psc_columns_model model;
    psc_tableau *tableau;
    double *steepness, *first_x; /* by column */
} psc_columns;

typedef enum psc_columns_outcome {
    PSC_COLUMNS_UNMOVED,
    PSC_COLUMNS_MOVED,
    PSC_COLUMNS_SETTLED /* no variable is left out, and the model's gain no longer counts */
} psc_columns_outcome;

/* Local. Where memory is short, the method is left out. */
void psc_columns_init(psc_columns *self, psc_run *run, psc_columns_goal goal);

/* Takes all its steps, if the budget covers those on the largest set, and `rival`, which may be
 * NULL, would cost more. With a smaller budget it may still try small sets, since few variables are
 * free in most ill-conditioned problems. The point never gets worse, and does not become one of
 * many that meet all rows: that would be an extreme one. */
psc_columns_outcome psc_solve_on_columns(psc_columns *self, psc_run *run, double budget,
                                         psc_direct *rival);

/* Whether there are enough equalities to leave at most one feasible point, as a rule. */
bool psc_is_determined(const psc_run *run);

#endif
