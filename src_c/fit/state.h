/* What all parts of a fit share. A fit minimises
 *
 *     sum(x) = penalty(soft rows) + objective(x)
 *
 * over the domain and the hard rows, which must be feasible. For multipliers y and
 * stiffnesses k of the hard rows, the descent lowers the augmented Lagrangian
 *
 *     L(x) = sum(x) + sum_i (k_i v_i^2 - y_i^2 / k_i) / 2,
 *
 * where v_i is the violation of the bounds shifted by y_i / k_i. For any y, min L <= the least sum.
 * Every function of this folder is collective, unless it is marked as local. The stages that
 * factorise (dual, model, sequential) never run with ranks. */
#ifndef PSC_FIT_STATE_H
#define PSC_FIT_STATE_H

#include "fit/tuning.h"
#include "methods/method.h"

/* A round is the descent between two updates of the multipliers. */
typedef struct psc_round {
    int64_t steps, last_steps;
    double recent_fall; /* of one step, averaged */
    double last_gain;
} psc_round;

typedef struct psc_minimiser {
    psc_objective objective;
    psc_quadratic quadratic;
    double least_curvature; /* of the distances */
    bool has_cost;          /* a linear term that is not zero */
    psc_descent descent;
    bool is_stuck;
    double step_work;               /* of one step, in entries read */
    double size;                    /* of x in the soft rows' column norms, once it has moved */
    double hard_reach;              /* the least own curvature over the squared hard norm, rooted */
    double start_size, start_sum;   /* the first in the metric */
    bool may_be_on_ray, is_far_out; /* see runaway.h */

    /* The verdict. */
    double floor;    /* 0 if no term can be negative, else -INFINITY */
    double least;    /* once settled: a bound on the least sum, or an estimate of it */
    bool is_settled; /* the sum is near enough to that; the hard rows may be yet to be met */
    double *y;       /* if has_y, better multipliers than the point's own weights */
    bool has_y;
    bool may_conflict;        /* the hard rows have not been solved alone yet */
    double best_sum, *best_x; /* of the points so far that met the hard rows; see incumbent.h */

    /* See orthant.h. */
    psc_domain orthant;
    double *orthant_sides[2];
    double *kink_stiffness; /* NULL unless L1's kinks are smoothed */

    /* Scales. */
    bool has_hard_rows, has_multipliers; /* on any rank */
    double *soft_norms, *hard_norms;     /* of the columns: weighted, and over unit rows */
    double *curved_norms;                /* room for psc_curved_norms */
    double *row_factors;                 /* of a hard row's stiffness: 1 / |row|^2 at first */
    double *function_curvatures;         /* about the diagonal of the modelled terms' Hessian */
    double length;                       /* a guess at |x| */
    double unit_stiffness;               /* of a hard row of norm 1, at a firmness of 1 */
    double least_size; /* in the metric: a point near zero may still have far to go */
    double firmness;   /* the factor on every stiffness, which the rounds adapt */

    /* The method of multipliers. */
    double *lower, *upper; /* shifted */
    double imbalance;      /* the logarithm of how far the descent lags the multipliers, averaged */
    double firmness_before_restoring; /* 0 unless the settled point is being pulled into the rows */
    double shift_energy;              /* sum y_i^2 / (2 k_i) */
    double tolerance_worth;           /* sum |y_i| tolerance_i */
    double zero_blur;                 /* how well they let a least sum of zero be known */
    double tolerance_size; /* the largest entry of x that the default tolerances have seen */
    psc_round round;
    int64_t rounds, next_milestone; /* the latter doubles */
    double *milestones[2];          /* x at the last two, the older first */
} psc_minimiser;

/* It is the first member of the method's state. */
static inline psc_minimiser *psc_fit_of(const psc_run *run) {
    return (psc_minimiser *)run->state;
}

/* Without the constant of empty rows. */
static inline double psc_sum_at(const psc_point *point) {
    return point->summary.penalty + point->objective.exact;
}

static inline double psc_lagrangian(const psc_run *run) {
    return psc_value_of(&run->point) - psc_fit_of(run)->shift_energy;
}

static inline bool psc_is_hard(const psc_run *run, int64_t row) {
    return run->options->hard && run->options->hard[row];
}

static inline bool psc_hard_rows_are_met(const psc_run *run, const psc_point *point) {
    return !psc_fit_of(run)->has_hard_rows || point->summary.excess <= 0;
}

static inline bool psc_has_function(const psc_minimiser *fit) {
    return psc_has_term(&fit->objective, PSC_TERM_CUSTOM);
}

static inline bool psc_has_modelled_term(const psc_minimiser *fit) {
    return psc_has_function(fit) || psc_has_term(&fit->objective, PSC_TERM_ENTROPY);
}

static inline bool psc_may_be_negative(const psc_minimiser *fit) {
    return fit->has_cost || psc_has_function(fit);
}

/* Whether `quadratic` is filled. */
static inline bool psc_has_quadratic(const psc_minimiser *fit) {
    return psc_has_term(&fit->objective, PSC_TERM_DISTANCE) ||
           psc_has_term(&fit->objective, PSC_TERM_LINEAR);
}

static inline double psc_size_at(const psc_run *run, const psc_point *point) {
    return psc_size_of(run->space, run->metric, point->x, point->summary.work);
}

/* What the last step's slope would gain over the size of x. */
static inline double psc_first_order_gap(const psc_minimiser *fit) {
    return fit->descent.slope * fmax(fit->descent.size, fit->least_size);
}

#endif
