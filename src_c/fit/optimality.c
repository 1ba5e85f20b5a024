/* When a fit is done. For any multipliers, the least value of what the descent lowers, less the
 * shifts' energy, lies below the least sum. How far the point is above that least value is bounded
 * by convexity where that is tight, and otherwise forecast. docs/fit.md states the limits. */
#include "fit/fit.h"

/* A plateau looks like the end until the descent has gone on for a while. So it goes on for this
 * many entries read, which small problems turn into many steps and large ones into few. */
#define PATIENCE 5e7
#define PLATEAU_STEPS 64         /* and for this many at least, unless the slope is */
#define FLAT 1e-7                /* this slight, beside the violation */
#define LEAST_SHARE_OF_FALL 0.02 /* a run that started near its end must still show convergence */
#define POLISH 1e-6              /* of the tolerance: a gap that no further step need improve */
#define VALLEY 0.02              /* in sizes of x */
#define FAR 1e3                  /* in sizes of x */

void psc_outlook_start(psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_minimiser *fit = psc_fit_of(run);
    double extent = (double)matrix->rows;
    psc_reduce(run->control, &extent, 1, NULL, 0);
    extent += (double)matrix->columns;
    bool may_be_negative = psc_has_term(&fit->objective, PSC_TERM_LINEAR) ||
                           psc_has_term(&fit->objective, PSC_TERM_CUSTOM);
    fit->outlook = (psc_outlook){
        .proved = may_be_negative ? -INFINITY : 0,
        .estimated = -INFINITY,
        .valley_fall = INFINITY,
        .settled_at = -1,
        .caution = fit->has_hard_rows ? 0.5 : 1,
        .step_cost =
            5000 + (psc_is_operator(matrix) ? 100 * extent : matrix->total_nonzeros + 20 * extent)};
    psc_forecast_start(&fit->outlook.forecast);
}

/* A linear term falls in proportion to x, and so does any sum far out. Beside that, what is lost in
 * the rounding of a square need not be negligible. */
static bool is_quadratic_in_size(const psc_run *run) {
    return !psc_has_term(&psc_fit_of(run)->objective, PSC_TERM_LINEAR) && !psc_is_far_out(run);
}

/* No relative tolerance can be met where the least sum is zero. */
static double negligible_gap(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    double blur =
        (is_quadratic_in_size(run) ? 1e-10 * fit->size : 0) + 1e-30 * fit->runaway.start_size;
    double worth =
        fmin(fit->tolerance_worth, 1e-6 * fit->unit_stiffness * fit->length * fit->length);
    return blur * blur + 1e-12 * run->point.objective.magnitude + 1e-3 * worth;
}

double psc_allowed_gap(const psc_run *run) {
    return run->options->objective_rtol * fabs(psc_sum_at(&run->point)) + negligible_gap(run);
}

static double lagrangian(const psc_run *run) {
    return psc_value_of(&run->point) - psc_fit_of(run)->shift_energy;
}

/* The distances put a parabola below the sum, whose least value over the domain is a projection. */
static double fall_of_parabola(psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    const double *x = run->point.x, *g = run->point.g;
    psc_values curvature = {psc_is_box(&run->domain) ? fit->quadratic.curvature : NULL,
                            fit->least_curvature};
    double *z = run->trial.x, fall = 0;
    for (int64_t j = 0; j < run->space.length; j++)
        z[j] = x[j] - g[j] / psc_at(curvature, j);
    psc_domain_project(&run->domain, z);
    for (int64_t j = 0; j < run->space.length; j++)
        fall += (x[j] - z[j]) * (g[j] - psc_at(curvature, j) * (x[j] - z[j]) / 2);
    return fall;
}

static double fall_of_plane(psc_run *run, double reach) {
    double size = psc_size_of(run->space, run->metric, run->point.x, run->point.summary.work);
    psc_descent_query query = {run->point.x, run->point.g, NULL,
                               run->metric,  size,         psc_allowed_gap(run) / 16,
                               run->trial.g};
    if (!(size > 0) && run->domain.type == &psc_custom_domain) /* it has no length to push by */
        return INFINITY;
    psc_descent_bound bound = run->domain.type->bound_descent(&run->domain, &query);
    if (!(bound.far > 0) || isinf(reach))
        return bound.near + bound.far;
    double open = psc_scaled_norm(run->space, run->metric.inverse, query.open);
    return bound.near +
           fmin(bound.far, reach * fmax(fmax(size, open), psc_fit_of(run)->least_size) * open);
}

double psc_bound_from_point(psc_run *run, double reach) {
    double fall = fall_of_plane(run, reach);
    if (psc_fit_of(run)->least_curvature > 0)
        fall = fmin(fall, fall_of_parabola(run));
    return isnan(fall) ? -INFINITY : lagrangian(run) - fmax(fall, 0);
}

static bool has_valleys(const psc_minimiser *fit) {
    return fit->has_multipliers || psc_has_term(&fit->objective, PSC_TERM_LINEAR);
}

/* Hard rows, kinks and linear terms make long flat valleys, down which a descent can creep at any
 * slow pace. There the slope must be too slight to matter over some share of the size of x. */
void psc_note_slope(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    double fall = has_valleys(fit) ? VALLEY * psc_first_order_gap(fit) : 0;
    fit->outlook.valley_fall = fmin(fall, 1.02 * fit->outlook.valley_fall);
}

/* Where rounding has stopped the descent, its falls tell nothing and its slope must. */
static double expected_fall(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    const psc_forecast *forecast = &fit->outlook.forecast;
    const psc_descent *descent = &fit->descent;
    if (fit->is_stuck) {
        double rounding = 64 * run->workspace.shards.matrix->precision * descent->size;
        if (descent->slope > rounding)
            return psc_first_order_gap(fit);
        return is_quadratic_in_size(run) ? 0 : VALLEY * psc_first_order_gap(fit);
    }
    double fall = psc_remaining_fall(forecast, psc_max_count(2, fit->round.last_steps));
    return fall <= LEAST_SHARE_OF_FALL * forecast->total ? fmax(fall, fit->outlook.valley_fall)
                                                         : INFINITY;
}

/* The sum may also lie below the bound, by what violating the hard rows gains. */
static double gap_to(const psc_run *run, double bound) {
    double value = lagrangian(run);
    double rounding = DBL_EPSILON * psc_fit_of(run)->shift_energy;
    return fabs(psc_sum_at(&run->point) - value) + fmax(value - bound, 0) + rounding;
}

/* A direction that A all but ignores may hold much of the sum behind a slight slope, which shows
 * only once the rest of the slope is gone. Total variation leaves no such direction. */
static bool may_hide_a_plateau(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    return !has_valleys(fit) && !psc_has_term(&fit->objective, PSC_TERM_TOTAL_VARIATION) &&
           fit->descent.slope > FLAT * sqrt(run->point.summary.work);
}

static int64_t steps_to_confirm(const psc_run *run, bool is_proved) {
    const psc_outlook *outlook = &psc_fit_of(run)->outlook;
    double steps = (double)outlook->settled_at, affordable = PATIENCE / outlook->step_cost;
    if (is_proved)
        return (int64_t)fmin(affordable / 4, 20 + steps);
    return (int64_t)fmax(fmax(affordable, 1 + steps / 32),
                         may_hide_a_plateau(run) ? PLATEAU_STEPS : 0);
}

static double best_bound(const psc_outlook *outlook) {
    return fmax(outlook->proved, outlook->estimated);
}

/* Meeting the rows cost more than the tolerance had left: settle again, and more closely. */
static void reopen(psc_outlook *outlook) {
    outlook->is_final = false;
    outlook->estimated = -INFINITY;
    outlook->settled_at = -1;
    outlook->caution /= 2;
}

static void settle(psc_run *run) {
    psc_outlook *outlook = &psc_fit_of(run)->outlook;
    double allowed = outlook->caution * psc_allowed_gap(run);
    double estimate = lagrangian(run) - expected_fall(run);
    /* Until the last step's fall is within the gap, no bound can be. */
    bool is_near = gap_to(run, lagrangian(run) - psc_fit_of(run)->round.recent_fall) <= allowed ||
                   outlook->step_cost < PATIENCE / 100;
    double near = is_near ? psc_bound_from_point(run, FAR) : -INFINITY;
    double proved_gap = gap_to(run, near);
    if (fmin(proved_gap, gap_to(run, estimate)) > allowed) {
        outlook->settled_at = -1;
        return;
    }
    int64_t steps = outlook->forecast.steps;
    outlook->settled_at = outlook->settled_at < 0 ? steps : outlook->settled_at;
    outlook->is_final = psc_fit_of(run)->is_stuck ||
                        proved_gap <= POLISH * allowed + negligible_gap(run) ||
                        steps - outlook->settled_at >= steps_to_confirm(run, proved_gap <= allowed);
    if (outlook->is_final)
        outlook->estimated = fmax(near, estimate);
}

void psc_review_outlook(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_outlook *outlook = &fit->outlook;
    if (outlook->is_final && psc_hard_rows_are_met(run, &run->point) && !psc_is_optimal(run) &&
        fit->round.steps == 0)
        reopen(outlook);
    if (outlook->is_final && !fit->has_multipliers && !psc_is_optimal(run))
        reopen(outlook);
    if (!outlook->is_final && (fit->is_stuck || psc_forecast_is_fresh(&outlook->forecast)))
        settle(run);
}

bool psc_is_restoring(const psc_run *run) {
    return psc_fit_of(run)->outlook.is_final && !psc_hard_rows_are_met(run, &run->point);
}

bool psc_is_optimal(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    const psc_outlook *outlook = &fit->outlook;
    double sum = psc_sum_at(&run->point), gap = fabs(sum - best_bound(outlook));
    if (!psc_hard_rows_are_met(run, &run->point))
        return false;
    if (fit->objective.count == 0 &&
        (fit->has_hard_rows ? sum == 0 : run->point.summary.excess <= 0))
        return true;
    return gap <= (outlook->is_final ? psc_allowed_gap(run) : negligible_gap(run));
}
