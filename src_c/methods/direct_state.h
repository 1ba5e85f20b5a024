/* A run's problem in the form that the interior-point method takes. Its rows are those of A, then
 * the sums of a simplex's groups, then the term rows, then room for a quadratic model of the
 * caller's functions. */
#ifndef PSC_DIRECT_STATE_H
#define PSC_DIRECT_STATE_H

#include "interior/interior.h"
#include "methods/method.h"
#include "objectives/objective.h"
#include "support/secular.h"

/* What is minimised beside the penalty and the terms of direct_terms.h, subject to the hard rows:
 * 1/2 sum curvature (x - centre)^2 + slope . x. Any of them may be NULL. */
typedef struct psc_direct_terms {
    const unsigned char *hard;
    const double *curvatures, *centres, *slopes;
    const double *column_norms; /* as in psc_interior_goal */
} psc_direct_terms;

/* The room that the terms of direct_terms.h take. */
typedef struct psc_term_counts {
    int64_t rows, row_entries;
    int64_t cones, cone_pairs;
    int64_t form_entries; /* above the diagonal */
    bool has_form;
} psc_term_counts;

/* The arrays of a psc_interior_form. */
typedef struct psc_direct_form {
    int32_t *starts, *indices;
    double *diagonal, *values;
} psc_direct_form;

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
    psc_interior *interior; /* NULL if the problem is not eligible, or turned out not to be */
    psc_interior_size size;
    const psc_objective *objective; /* may be NULL */
    psc_term_counts counts;
    psc_direct_form form;
    int32_t first_model_row;
    psc_interior_problem problem; /* copied on first use */
    psc_interior_goal goal;       /* without weights if the aim is a verdict on feasibility */
    psc_direct_ball ball;
    bool is_analysed, is_sampled;
    double width;         /* see width.h */
    double failed_budget; /* of the last analysis */
    int32_t *starts, *indices;
    unsigned char *cone_sizes;
    double *values, *bounds, *weights, *knees;
    double *x, *y;
    double *rounded_x; /* exactly on the bounds and kinks that look active */
    double *pins;      /* those places, and NaN for the other variables */
} psc_direct;

#endif
