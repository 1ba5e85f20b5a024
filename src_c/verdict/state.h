/* What a run knows about infeasibility. The other files of this folder each keep one part. */
#ifndef PSC_VERDICT_STATE_H
#define PSC_VERDICT_STATE_H

#include "descent/descent.h"
#include "evaluation/curvature.h"
#include "evaluation/target.h"

/* One surrogate of the rows that cap x from above: c . z <= cap for every feasible z, with
 * c = A^T p >= 0. Adding a multiple of p to y removes the slopes towards infinite sides. */
typedef struct psc_bounding_row {
    bool is_decided, exists, box_has_top;
    double *p, *c;
    double cap, tolerance, p_norm; /* `tolerance` is what the rows' tolerances add to the cap */
    double give, creep; /* a penalty f lets c . z pass the cap by give sqrt(2f) + creep f */
} psc_bounding_row;

/* Multipliers y, and all that is needed to judge them at any x. */
typedef struct psc_proof {
    double *y, *g;             /* g = A^T y */
    double *h;                 /* at least |A|^T |y| */
    double *error;             /* of g */
    double support, tolerance; /* the largest y . (A z) that the bounds allow, and the tolerances */
    double magnitude, norm, terms; /* sum |y_i bound_i|, |y|, and the number of nonzero y_i */
    double doubt;                  /* of y, as in psc_support */
    bool is_exact;
} psc_proof;

typedef struct psc_evidence {
    psc_evaluator *user;
    const psc_domain *domain;
    psc_space space;
    psc_metric metric; /* of the user's penalty */
    psc_metric even;   /* room for psc_plane_metric */
    double penalty_rtol;
    bool is_polishing; /* a few cheap steps are about to give many more digits: wait for them */

    bool is_proved, by_empty_row;
    psc_proof proof;
    double retry_slope; /* the next attempt at a proof waits for a slope below this */
    int64_t failed_attempts, offers;

    double lower_bound;  /* on the user's penalty, without the empty rows */
    int64_t fixed_stamp; /* an evaluation that was shown to be a fixed point by other means */
    double *mean_g;      /* an average of the linear minorants: mean_at_zero + mean_g . z */
    double mean_at_zero;
    bool has_mean;
    bool mean_is_modelled; /* it only predicts the minorant at mean_x, the same average of x */
    double *mean_x;
    int64_t observations, next_check;

    psc_bounding_row bounding_row;
    double *scratch[4];
} psc_evidence;

#endif
