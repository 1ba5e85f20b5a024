/* Newton's method on few columns, for a run without hard rows. Each step minimises the quadratic
 * model on a working set exactly. The gradient comes from A itself, so the next step also refines
 * what the factor lost. */
#ifndef PSC_COLUMNS_H
#define PSC_COLUMNS_H

#include "methods/columns_choice.h"
#include "methods/direct.h"

/* What a caller's objective adds. */
typedef struct psc_columns_goal {
    psc_descent *descent;                     /* whose domain bounds a step */
    const psc_outlook *outlook;               /* of that descent */
    bool has_objective;                       /* of distances, linear terms and, in a box, L1 */
    bool has_kinks;                           /* the last of those */
    const double *curvatures;                 /* of the distances, or NULL */
    void (*prepare)(psc_run *run);            /* before each step, or NULL */
    double (*resolution)(const psc_run *run); /* a gain that no longer counts, at the point */
} psc_columns_goal;

typedef struct psc_columns {
    psc_columns_goal goal;
    psc_column_choice choice;
    psc_columns_model model;
    psc_tableau *tableau;
    bool is_determined; /* there is an objective, or at most one point meets the rows, as a rule */
    bool may_speculate;
    double failed_budget;
    double gain;              /* that the last model still promised */
    double *first_x, *last_x; /* where an attempt began, and where its budget ran out */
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

/* After it has settled: multipliers whose slopes on the free variables vanish beside their own
 * size, as a proof needs. Those of the point only vanish beside the size of x. NULL if there are
 * none. */
double *psc_columns_multipliers(psc_columns *self, psc_run *run);

#endif
