/* How stiff the hard rows and the kinks of total variation are made, and the metric that follows:
 * the root of the diagonal of L's Hessian. All of it is derived from the data, so that a change of
 * units changes nothing. */
#ifndef PSC_FIT_SCALES_H
#define PSC_FIT_SCALES_H

#include "fit/secant.h"

/* |x|, in which each entry counts by its column's norm. */
double psc_weighed_length(const psc_run *run, const double *x);

/* At the start. Set the firmness after any of these three. */
void psc_measure_scales(psc_run *run, psc_secant *secant);

/* At the point, for function_curvatures that the caller has measured with `secant`. It adds those
 * of the entropies. */
void psc_adopt_curvatures(psc_run *run, const psc_secant *secant);
double psc_entropy_curvature(const psc_run *run, int64_t j, double energy);

/* At the point. False, with nothing changed, unless the old scales were far off. Functions are
 * measured over moves of about that energy. */
bool psc_remeasure_scales(psc_run *run, psc_secant *secant, double energy, double *const room[3]);

/* The root of the objective's curvature in each variable; NULL unless each
 * has some and there are hard rows. */
const double *psc_curved_norms(const psc_run *run);

/* Makes each hard row as stiff as the sum is curved along it: k_i = 1 / sum_j (a_ij^2 /
 * curvature_j). False, with nothing changed, if the rows are about that already. `factors` is
 * scratch, by row. */
bool psc_remeasure_rows(psc_run *run, bool is_forced, double *const room[3], double *factors);

/* Sets the smoothing of total variation's kinks. Returns the curvature that all variables share. */
double psc_set_smoothing(psc_minimiser *fit);

/* Sets the stiffnesses and the metric, and restarts the descent. Set the multipliers afterwards. */
void psc_set_firmness(psc_run *run, double firmness);

#endif
