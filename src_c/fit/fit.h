/* Minimises the penalty of the soft rows plus an objective, over the domain and hard rows that are
 * known to be feasible: the method of multipliers around the descent. docs/fit.md explains it.
 * Every function here is collective. */
#ifndef PSC_FIT_H
#define PSC_FIT_H

#include "fit/forecast.h"
#include "methods/direct.h"

/* A round is the descent between two updates of the multipliers. */
typedef struct psc_round {
    int64_t steps, last_steps;
    double recent_fall; /* of one step, averaged */
    double last_gain;
} psc_round;

/* What is known about the least value of the sum. */
typedef struct psc_outlook {
    psc_forecast forecast;
    double proved, estimated; /* lower bounds */
    double valley_fall;       /* what the slope could still gain; the least of the last steps */
    int64_t settled_at;       /* the step since which the gap has been closed; -1 if it is open */
    double caution;           /* the share of the tolerance that the estimate may use */
    bool is_final;            /* more steps would add nothing worth their cost */
    double step_cost;         /* in entries read */
} psc_outlook;

/* The work on the side, for a problem that can be factorised. */
typedef struct psc_factorised {
    psc_direct direct;
    psc_direct_stage stage;
    double bound, *best_y; /* on the least sum, and the multipliers that gave it */
    double *no_shift;
    int extra_steps; /* since the gap was closed */
} psc_factorised;

/* See runaway.c. */
typedef struct psc_runaway {
    bool is_started, is_certain;
    double start_size; /* in the metric */
    double yardstick;  /* the size of the start and of the data; infinite in a bounded domain */
    double *anchor, anchor_size;
} psc_runaway;

typedef struct psc_minimiser {
    psc_objective objective;
    psc_quadratic quadratic;
    double least_curvature; /* of the distances */
    psc_descent descent;
    psc_factorised factorised;
    bool is_stuck;
    double size; /* psc_size_of the point, once a step has been taken */

    bool has_hard_rows, has_multipliers; /* on any rank */
    double *lower, *upper;               /* shifted */
    double *soft_norms, *hard_norms;     /* of the columns: weighted, and over unit rows */
    double custom_curvature;
    double length;         /* a guess at |x| */
    double unit_stiffness; /* of a hard row of norm 1, at a tension of 1 */
    double least_size;     /* in the metric: a point near zero may still have far to go */
    double tension;        /* the factor on every stiffness that the rounds adapt */
    double imbalance;      /* the logarithm of how far the descent lags the multipliers, averaged */
    double tension_before_restoring;      /* 0 unless it is restoring */
    double *multipliers_before_restoring; /* those of rows pulled in hard are mostly noise */
    double shift_energy;                  /* sum of stiffness shift^2 / 2 */
    double tolerance_worth;               /* sum of |multiplier| tolerance */
    double tolerance_size; /* the largest entry of x that the default tolerances have seen */
    psc_round round;
    psc_outlook outlook;

    psc_runaway runaway;
    int rescalings;
} psc_minimiser;

extern const psc_method_type psc_fit_method;

static inline psc_minimiser *psc_fit_of(const psc_run *run) {
    return (psc_minimiser *)run->state;
}

/* The sum that the caller asked to minimise, without the constant of empty rows. */
static inline double psc_sum_at(const psc_point *point) {
    return point->summary.penalty + point->objective.exact;
}

static inline bool psc_hard_rows_are_met(const psc_run *run, const psc_point *point) {
    return !psc_fit_of(run)->has_hard_rows || point->summary.excess <= 0;
}

/* What the last step's slope would gain over the size of x. */
static inline double psc_first_order_gap(const psc_minimiser *fit) {
    return fit->descent.slope * fmax(fit->descent.size, fit->least_size);
}

/* For a point whose weights are in the workspace. */
static inline const double *psc_best_multipliers(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    return fit->tension_before_restoring > 0 ? fit->multipliers_before_restoring : run->workspace.w;
}

/* conditioning.c */
double psc_weighed_length(const psc_run *run, const double *x);
void psc_measure_curvature(psc_run *run);
/* Measures again at the point. True if the old scales were far off: set the tension afterwards. */
bool psc_remeasure_curvature(psc_run *run);
void psc_set_tension(psc_run *run, double tension); /* set the multipliers again afterwards */

/* multipliers.c */
void psc_set_multipliers(psc_run *run, const double *y); /* NULL: zero. Evaluate afterwards. */
bool psc_round_is_over(const psc_run *run);
bool psc_next_round(psc_run *run);
bool psc_evaluate_again(psc_run *run, int requests);
double psc_dual_gain(const psc_run *run);
void psc_follow_size(psc_run *run, const double *x);

/* optimality.c */
void psc_outlook_start(psc_run *run);
void psc_note_slope(psc_run *run); /* after each step */
void psc_review_outlook(psc_run *run);
bool psc_is_optimal(const psc_run *run);
double psc_allowed_gap(const psc_run *run);
/* The sum has settled, and only the hard rows are left to meet. */
bool psc_is_restoring(const psc_run *run);

/* A lower bound on the least sum from the run's point, which must be evaluated. If `reach` is
 * finite, it assumes that the minimiser lies within that many sizes of x. */
double psc_bound_from_point(psc_run *run, double reach);

/* runaway.c */
void psc_runaway_start(psc_run *run); /* later calls do nothing */
void psc_follow_runaway(psc_run *run);
bool psc_is_far_out(const psc_run *run);
bool psc_has_run_away(const psc_run *run);

/* factorised.c */
void psc_factorised_init(psc_run *run);
bool psc_factorised_step(psc_run *run); /* false if none is due */

/* duality.c: a lower bound on the least sum from direct->y, given any evaluated point. */
double psc_dual_bound(psc_run *run, const psc_direct *direct, psc_direct_terms terms,
                      const psc_point *point);
/* Whether, but for rounding, the sum falls for ever in the direction of direct->x. */
bool psc_is_ray(const psc_run *run, const psc_direct *direct, psc_direct_terms terms);

#endif
