#include "fit/gap.h"

/* A linear term falls in proportion to x, and so does any sum far out. Beside that, the square of a
 * rounded residual need not be negligible. A function may be steep without being near its least
 * value, so its share is held to what the start suggests. */
double psc_negligible_gap(const psc_run *run, const psc_point *point) {
    const psc_minimiser *fit = psc_fit_of(run);
    bool is_quadratic = !fit->has_cost && !fit->is_far_out;
    double residual = is_quadratic ? ZERO_RESIDUAL * fit->size : 0;
    double of_terms = is_quadratic ? ZERO_RESIDUAL * point->objective.sensitivity : 0;
    if (psc_has_function(fit))
        of_terms = fmin(of_terms,
                        ZERO_SUM * fabs(fit->start_sum) + pow(ZERO_RESIDUAL * fit->start_size, 2));
    return residual * residual + ZERO_ITSELF * fmin(fabs(fit->start_sum), 1) + of_terms +
           ZERO_SUM * point->objective.magnitude;
}

/* The tolerances of the hard rows blur a sum by their worth, which counts only near zero. */
double psc_allowed_gap(const psc_run *run, const psc_point *point) {
    double sum = fabs(psc_sum_at(point)), blur = psc_fit_of(run)->zero_blur;
    return run->options->objective_rtol * sum + psc_negligible_gap(run, point) +
           (blur > 0 ? blur * blur / (blur + sum) : 0);
}

/* A variable that hard rows tie to others is known no better than those rows' rounding. */
void psc_note_size(const psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    fit->size = psc_scaled_norm(run->space, fit->soft_norms, run->point.x);
    if (fit->hard_reach > 0)
        fit->size += fit->hard_reach * psc_scaled_norm(run->space, fit->hard_norms, run->point.x);
}

double psc_float32_noise(const psc_run *run) {
    return (run->workspace.shards.matrix->precision - DBL_EPSILON) * sqrt(run->point.summary.work) *
           psc_fit_of(run)->descent.size;
}

bool psc_is_optimal(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    const psc_point *point = &run->point;
    double sum = psc_sum_at(point);
    if (!psc_hard_rows_are_met(run, point))
        return false;
    if (fit->objective.count == 0 && (fit->has_hard_rows ? sum == 0 : point->summary.excess <= 0))
        return true;
    return sum - fit->floor <= psc_negligible_gap(run, point) ||
           (fit->is_settled &&
            fabs(sum - fit->least) <= psc_allowed_gap(run, point) + psc_float32_noise(run));
}
