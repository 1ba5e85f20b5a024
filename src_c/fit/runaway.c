/* A sum that falls for ever. The sum is convex, so a far point with a lower sum shows that it falls
 * all the way there. Once x has grown several times over, it leaps on along its last move. */
#include "fit/fit.h"

#define GROWTH 8
#define LEAP 16
#define FOR_EVER 1e20 /* times the size at the start */
#define FAR_OUT 1e14  /* from here on, rounding may stop a descent whose sum still falls */

/* Sizes are Euclidean, since the metric changes. */
static double size_of(const psc_run *run) {
    return psc_norm(run->space, run->point.x);
}

static bool can_fall_for_ever(const psc_minimiser *fit) {
    return psc_has_term(&fit->objective, PSC_TERM_LINEAR) ||
           psc_has_term(&fit->objective, PSC_TERM_CUSTOM);
}

static void set_anchor(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_copy(run->space, fit->anchor, run->point.x);
    fit->anchor_size = fmax(size_of(run), fit->length);
}

void psc_runaway_start(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    fit->start_size = psc_size_of(run->space, run->metric, run->point.x, run->point.summary.work);
    if (!can_fall_for_ever(fit))
        return;
    double *step = run->trial.x;
    psc_multiply(run->space, step, 1, run->metric.inverse, run->point.g);
    fit->length = fmax(fit->length, psc_scaled_norm(run->space, run->metric.inverse, step));
    set_anchor(run);
}

static bool leap(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_combine(run->space, run->trial.x, 1 + LEAP, run->point.x, -LEAP, fit->anchor);
    psc_domain_project(&run->domain, run->trial.x);
    if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS) ||
        !psc_is_finite(&run->trial) || !(psc_value_of(&run->trial) < psc_value_of(&run->point)))
        return false;
    psc_swap_points(&run->point, &run->trial);
    psc_descent_resume(&fit->descent);
    return true;
}

void psc_follow_runaway(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (!can_fall_for_ever(fit) || run->control->halt || size_of(run) < GROWTH * fit->anchor_size)
        return;
    while (size_of(run) < FOR_EVER * fit->length && leap(run))
        psc_poll(run->control);
    set_anchor(run);
}

bool psc_is_far_out(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    return fit->anchor_size >= FAR_OUT * fit->length;
}

bool psc_has_run_away(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    return fit->anchor_size >= FOR_EVER * fit->length ||
           (psc_is_far_out(run) && fit->is_stuck && !fit->outlook.is_final);
}
