/* The least sum subject to |violation of the soft rows| <= noise_level. Collective.
 *
 * For a multiplier mu >= 0, the ordinary fit whose soft rows weigh mu more minimises
 * sum + mu length^2 / 2. Its least value less mu level^2 / 2 is the dual value, which no sum within
 * the level is below. noise_search.c looks for the best mu; noise_fits.c runs the fits. */
#ifndef PSC_NOISE_H
#define PSC_NOISE_H

#include "solver/series.h"

/* The sum and the length are those of the caller's problem. */
typedef struct psc_sample {
    double *x, sum, length;
    bool is_known;
} psc_sample;

typedef struct psc_noise_fits {
    psc_series *series;
    const psc_options *options;
    psc_control *control;
    psc_question asked; /* of a solve, every row is soft here, and weighs nothing */
    psc_space rows, columns;
    double level;
    bool has_hard_rows, has_weights; /* on any rank; the latter of the soft rows */
    bool bound_needs_x; /* for the tangents of terms, or to project onto a custom set */
    bool has_function, has_l1;
    psc_options known; /* with the terms in this release's layout */
    double *weights, *scratch;

    psc_result last;      /* of the last run, whose x and multipliers start the next */
    double length;        /* of its soft rows' violation */
    bool has_multipliers; /* last.multipliers are those of a fit of the objective */
} psc_noise_fits;

/* What was found out about the least length. */
typedef enum psc_reach {
    PSC_REACH_UNKNOWN,
    PSC_REACHED,
    PSC_OUT_OF_REACH,
    PSC_SEEMS_OUT_OF_REACH, /* by an estimate of the least length */
    PSC_HARD_ROWS_CONFLICT
} psc_reach;

static inline bool psc_has_noise_constraint(const psc_options *options) {
    return options->term_count > 0 && options->noise_level > 0;
}

/* Answers the series' question, which is a fit or the best feasible point. True if the lower
 * bound proves the sum to be optimal. */
bool psc_minimise_within_noise(psc_series *series, psc_question asked, psc_result *result);

/* These leave their point in `last`, and are false after an error. The first checks the options. */
bool psc_noise_start(psc_noise_fits *fits, psc_series *series, psc_question asked,
                     psc_result *result, psc_arena *arena);
bool psc_noise_fit(psc_noise_fits *fits, double mu, double rtol);
bool psc_noise_bound_at_last(psc_noise_fits *fits, double mu); /* the same fit, without a step */

/* The caller's own figures of last.x, with an infinite sum where a function is not finite. */
bool psc_noise_figures(psc_noise_fits *fits, psc_result *figures);

/* Lowers the length to the level, or as far as it goes; then `last` has the certificate. */
psc_reach psc_noise_reach(psc_noise_fits *fits);

/* The mu that the caller's multipliers imply at the start, or 0. */
double psc_noise_warm_multiplier(const psc_noise_fits *fits);

/* Only a quadratic penalty is still one of its kind with a square added. */
static inline bool psc_noise_can_weigh(const psc_noise_fits *fits) {
    return fits->asked != PSC_FIT || fits->options->weights == PSC_WEIGHTS_LINEAR;
}

#endif
