/* Lower bounds on the least sum, by duality. With g = A^T y for any multipliers y, each z that
 * meets the hard rows has
 *
 *     sum(z) >= g . z - support(y) - conjugates(y) + objective(z),
 *
 * where support(y) sums y_i times the bound that it points to, and the conjugates are those of the
 * soft rows' penalties. The least value of the right side over the domain is the bound. */
#ifndef PSC_FIT_BOUND_H
#define PSC_FIT_BOUND_H

#include "fit/state.h"

/* That right side, with all terms but the distances replaced by their tangents at x:
 *
 *     value + slope . (z - x) + sum curvature (z - x)^2 / 2.
 *
 * Between sides, each variable also gets back what its nearest kink or its entropy adds to that. It
 * is kept as a move from x, so that distant sides do not swamp a small gap. */
typedef struct psc_minorant {
    const double *x;
    double value, *slope;
    const double *curvature;  /* or NULL */
    double magnitude, *sizes; /* of the terms that cancel in the value, and in each slope */
    double of_objective;      /* the magnitude of its own summands */
    double terms;             /* in the longest sum behind a slope */
    double doubt;             /* of y, as in psc_support */
    double *room[2];
} psc_minorant;

void psc_minorant_init(psc_minorant *self, int64_t columns, psc_arena *arena);

/* Borrows x, at which the objective must be finite. Two passes over the rows whose y is not zero.
 */
void psc_find_minorant(psc_minorant *self, psc_run *run, const double *x, const double *y);

/* Four times the worst rounding error of a slope, which leaves room for a checker's own. */
double psc_slope_error(const psc_minorant *self, const psc_run *run, int64_t j);

/* Rigorous, with every rounding counted, over `domain`: the run's, or a box within it. */
double psc_proved_bound(psc_minorant *self, const psc_run *run, const psc_domain *domain);

static inline double psc_usual_rounding(const psc_minorant *self, const psc_run *run) {
    return 4 * run->workspace.shards.matrix->precision * (self->magnitude + self->of_objective);
}

/* An estimate. It counts the usual rounding; and where the slopes towards open sides vanish but for
 * rounding, it takes the minimiser to lie within PSC_HORIZON sizes of x. */
double psc_estimated_bound(psc_minorant *self, const psc_run *run);

/* What psc_proved_bound would give for the run's point and its weights, but for rounding. No pass.
 */
double psc_bound_in_sight(psc_minorant *self, const psc_run *run);

#endif
