/* Offers a run's problem to the methods of interior/, if it is small enough to factorise. Costs are
 * times, in the operations of a sparse product. */
#ifndef PSC_DIRECT_H
#define PSC_DIRECT_H

#include "interior/active_set.h"
#include "interior/interior.h"
#include "methods/method.h"

/* About half a millisecond, which an exact answer is always worth. */
#define PSC_SLIGHT_COST 3e6
/* Some seconds, which a run that is stuck may always spend. */
#define PSC_MODEST_COST 1e10

/* What is minimised beside the penalty: 1/2 sum curvature (x - centre)^2 + slope . x, subject to
 * the hard rows. Any of them may be NULL. */
typedef struct psc_direct_terms {
    const unsigned char *hard;
    const double *curvatures, *centres, *slopes;
} psc_direct_terms;

typedef enum psc_direct_stage { PSC_NOT_STARTED, PSC_RUNNING, PSC_FINISHED } psc_direct_stage;

typedef struct psc_direct {
    psc_interior *interior;     /* NULL if the problem is not eligible, or turned out not to be */
    psc_active_set *active_set; /* NULL unless it is small, and its weights do not bend */
    psc_interior_size size;
    psc_interior_problem problem; /* copied on first use */
    bool is_analysed, has_tried_active_set;
    double failed_budget; /* of the last analysis */
    int32_t *starts, *indices;
    double *values, *bounds, *weights, *knees;
    double *x, *y;
    double *rounded_x; /* exactly on the bounds that look active */
    double *scratch;   /* two values a column, for the caller */
} psc_direct;

/* Where memory is short it makes do with less, or with none. Only the little that a small problem
 * takes can fail the arena. */
void psc_direct_reserve(psc_direct *direct, psc_run *run);

/* What the run has cost so far. */
double psc_run_cost(const psc_run *run);

/* Whether a typical run of the interior-point method costs at most `budget`. Analyses the problem
 * once that seems possible, for a small part of the budget. */
bool psc_direct_is_affordable(psc_direct *direct, const psc_run *run, double budget);

/* Aims at the user's penalty plus the terms; with NULL, at a verdict on feasibility. */
void psc_direct_start(psc_direct *direct, const psc_run *run, const psc_direct_terms *terms);

/* Leaves a new x, inside the domain, and y, and the rounded x. False if this was the last step. */
bool psc_direct_step(psc_direct *direct, psc_run *run);

/* Whether the active-set method is untried and, judged by the run's point, cheap. */
bool psc_direct_solve_is_due(const psc_direct *direct, const psc_run *run);

/* Leaves the x and y of the least penalty, by that method. False if it gave up. */
bool psc_direct_solve(psc_direct *direct, psc_run *run);

/* Whether there are enough equalities to leave at most one feasible point, as a rule. Among many,
 * the active-set method would pick an extreme one. */
bool psc_is_determined(const psc_run *run);

#endif
