/* A run's problem in the form that the methods of interior/ take. Its rows are those of A, then a
 * simplex's sum, then room for a quadratic model of the caller's functions. */
#ifndef PSC_DIRECT_STATE_H
#define PSC_DIRECT_STATE_H

#include "interior/active_set.h"
#include "interior/interior.h"
#include "methods/method.h"
#include "support/secular.h"

/* What is minimised beside the penalty: 1/2 sum curvature (x - centre)^2 + slope . x, subject to
 * the hard rows. Any of them may be NULL. */
typedef struct psc_direct_terms {
    const unsigned char *hard;
    const double *curvatures, *centres, *slopes;
    const double *column_norms; /* as in psc_interior_goal */
} psc_direct_terms;

/* See direct_ball.c. */
typedef struct psc_direct_ball {
    enum { PSC_BALL_IGNORED, PSC_BALL_NEAREST, PSC_BALL_PRICED } phase;
    psc_secular search;
    double multiplier;
    int runs;
    double *curvatures, *centres;
    double *inside; /* the last solution that was in the ball */
    bool has_inside;
} psc_direct_ball;

typedef struct psc_direct {
    psc_interior *interior;     /* NULL if the problem is not eligible, or turned out not to be */
    psc_active_set *active_set; /* NULL unless it is small, and its weights do not bend */
    psc_interior_size size;
    int32_t first_model_row;
    psc_interior_problem problem; /* copied on first use */
    psc_interior_goal goal;       /* without weights if the aim is a verdict on feasibility */
    psc_direct_ball ball;
    bool is_analysed, has_tried_active_set;
    double failed_budget; /* of the last analysis */
    int32_t *starts, *indices;
    double *values, *bounds, *weights, *knees;
    double *x, *y;
    double *rounded_x; /* exactly on the bounds that look active */
} psc_direct;

#endif
