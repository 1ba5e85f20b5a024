#include "fit/stopping.h"

#include "fit/incumbent.h"
#include "fit/multipliers.h"
#include "fit/orthant.h"
#include "methods/tuning.h"

void psc_stopping_start(psc_stopping *self, const psc_run *run) {
    psc_forecast_start(&self->forecast);
    self->linear_fall = INFINITY;
    self->share = psc_fit_of(run)->has_hard_rows ? 0.5 : 1;
    self->near_since = -1;
    self->next_look = 0;
    self->next_help = PSC_SLOW_RUN;
}

/* Kinks, linear terms and functions can make L linear along a direction, and stiff rows nearly so.
 * Neither its falls nor its Hessian tell how far that goes on, so the slope must be too slight to
 * matter. Rounding excuses a slope, but not on what may be a ray, where it grows with x. */
static double linear_fall(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    double rounding = 64 * run->workspace.shards.matrix->precision * fit->descent.size;
    double fall = LINEAR_REACH * psc_first_order_gap(fit);
    if (fit->is_stuck && fit->descent.slope <= rounding && !fit->may_be_on_ray)
        return 0;
    if (psc_may_be_negative(fit) || psc_objective_has_kinks(&fit->objective) ||
        psc_has_term(&fit->objective, PSC_TERM_L1))
        return fall;
    double reach = CURVED_REACH * sqrt(fit->firmness * psc_sum_at(&run->point));
    return fit->has_hard_rows ? fmin(fall, reach * fit->descent.slope) : 0;
}

/* The slope of a quasi-Newton descent is ragged, so its least recent value counts. */
void psc_record_step(psc_stopping *self, const psc_run *run, double fall) {
    psc_record_fall(&self->forecast, fall);
    self->linear_fall = fmin(linear_fall(run), 1.02 * self->linear_fall);
}

/* The sum may also lie below the bound, by what violating the hard rows gains. */
static double gap_to(const psc_run *run, double bound) {
    double value = psc_lagrangian(run);
    double rounding = DBL_EPSILON * psc_fit_of(run)->shift_energy;
    return fabs(psc_sum_at(&run->point) - value) + fmax(value - bound, 0) + rounding;
}

/* Until the last step's fall is within the gap, no bound can be. */
static double bound_in_sight(psc_stopping *self, const psc_run *run, double allowed) {
    double last_fall = psc_fit_of(run)->round.recent_fall;
    bool is_near = gap_to(run, psc_lagrangian(run) - last_fall) <= allowed;
    return is_near || psc_fit_of(run)->is_stuck ? psc_bound_in_sight(self->minorant, run)
                                                : -INFINITY;
}

/* A small problem goes on for more digits, for as many steps again at most. */
static bool wants_polish(const psc_stopping *self, const psc_run *run, double gap, double allowed) {
    const psc_minimiser *fit = psc_fit_of(run);
    double steps = (double)(self->forecast.steps - self->near_since);
    return !fit->is_stuck && gap > POLISH * allowed + psc_negligible_gap(run, &run->point) &&
           steps + 1 < fmin(SMALL_WORK / 4 / fit->step_work, (double)(20 + self->near_since));
}

static bool settle_at(psc_run *run, double least, double allowed) {
    psc_minimiser *fit = psc_fit_of(run);
    fit->least = least;
    return fit->is_settled =
               !run->control->halt && gap_to(run, least) <= allowed && !psc_is_refuted(run, least);
}

static bool prove(psc_stopping *self, psc_run *run, double allowed) {
    psc_find_minorant(self->minorant, run, run->point.x, run->workspace.w);
    return settle_at(run, psc_proved_bound(self->minorant, run, &run->domain), allowed);
}

/* A custom set does not tell how it curves, so there only the search counts. Nothing can be seen
 * below the rounding of x. A look that fails is not repeated before the descent has cost as much.
 */
static void estimate(psc_stopping *self, psc_run *run, double expected, double allowed) {
    psc_minimiser *fit = psc_fit_of(run);
    double value = psc_lagrangian(run);
    psc_choose_orthant(run);
    psc_face_step step = psc_step_on_face(&self->face, allowed);
    double promised = psc_is_custom(&run->domain) ? 0 : step.promised;
    double blur = fit->descent.slope > 0 ? DBL_EPSILON * fit->descent.size : 0;
    double gain = fmax(promised, step.fallen);
    double hidden = fmax(fit->is_stuck && gain <= psc_float32_noise(run) ? 0 : gain, blur * blur);
    if (hidden <= allowed && settle_at(run, value - fmax(expected, hidden), allowed))
        return;
    psc_record_fall(&self->forecast, step.fallen);
    self->next_look = self->forecast.steps + step.products;
    self->next_help = step.fallen > allowed ? 0 : 2 * self->forecast.steps + 4 * step.products;
    fit->is_stuck &= !(step.fallen > POLISH * allowed);
}

/* Where rounding has stopped the descent, its falls tell nothing. A descent that has all but
 * stopped on a slope that still matters gets the look as well, for its step. */
static void try_to_settle(psc_stopping *self, psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    double allowed = self->share * psc_allowed_gap(run, &run->point), value = psc_lagrangian(run);
    int64_t steps = self->forecast.steps, window = psc_max_count(2, fit->round.last_steps);
    double forecast = fit->is_stuck ? 0 : psc_remaining_fall(&self->forecast, window);
    double expected = fmax(forecast, fit->is_stuck ? linear_fall(run) : self->linear_fall);
    double gap_in_sight = gap_to(run, bound_in_sight(self, run, allowed));
    double gap = fmin(gap_in_sight, gap_to(run, value - expected));
    if (gap > allowed || self->near_since < 0)
        self->near_since = gap > allowed ? -1 : steps;
    bool is_due = gap <= allowed
                      ? steps >= self->next_look && !wants_polish(self, run, gap, allowed)
                      : steps >= self->next_help && forecast <= allowed;
    if (!(is_due || fit->is_stuck) || !psc_refresh_weights(run))
        return;
    self->is_proved = gap_in_sight <= allowed && prove(self, run, allowed);
    if (!self->is_proved && !run->control->halt)
        estimate(self, run, fmin(expected, gap_in_sight), allowed);
}

/* If meeting the rows cost more than the tolerance had left, it settles again, and more closely. */
void psc_review_stop(psc_stopping *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    bool is_between_rounds = !fit->has_multipliers || fit->round.steps == 0;
    if (fit->is_settled && is_between_rounds && psc_hard_rows_are_met(run, &run->point) &&
        !psc_is_optimal(run)) {
        fit->is_settled = false;
        self->near_since = -1;
        self->share /= 2;
    }
    if (!fit->is_settled && (fit->is_stuck || psc_forecast_is_fresh(&self->forecast)))
        try_to_settle(self, run);
}
