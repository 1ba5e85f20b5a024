/* Bounds on the variables that follow from single rows and the box. They can make a proof exact
 * whose slopes are zero only to rounding. */
#ifndef PSC_VERDICT_IMPLIED_H
#define PSC_VERDICT_IMPLIED_H

#include "evaluation/curvature.h"

typedef struct psc_implication {
    const psc_evaluator *user;
    const psc_domain *domain;
    /* How far the points in question may pass that bound of a row. */
    double (*slack)(const struct psc_implication *given, int64_t row, double bound);
    double penalty; /* for `slack`: the most that such a point has */
} psc_implication;

/* Narrows `box` to what the rows imply, keeping x inside; its sides are room[1] and room[2]. False
 * where that is not available. */
bool psc_imply_box(const psc_implication *given, const double *x, double *const room[4],
                   psc_domain *box);

#endif
