/* Offers a fit to the methods of interior/. They work on the side: the point follows them only
 * where it gains, and their multipliers bound the least sum by duality. */
#include "fit/fit.h"

#define SMALL_COST 1e8 /* less than the descent would spend on confirming its answer */
#define POLISH 1e-6    /* of the allowed gap: what a small problem goes on to */
#define FAR_OUT 1e6    /* in sizes of the start and the data: where a ray is looked for */

enum { WARM_STEPS = 30 };                    /* that a warm start gets to itself */
enum { CHEAP_EXTRA = 12, COSTLY_EXTRA = 3 }; /* steps for an answer that is on its bounds */

static bool is_quadratic(const psc_run *run) {
    const psc_objective *objective = &psc_fit_of(run)->objective;
    return !psc_has_term(objective, PSC_TERM_TOTAL_VARIATION) &&
           !psc_has_term(objective, PSC_TERM_CUSTOM);
}

void psc_factorised_init(psc_run *run) {
    psc_factorised *self = &psc_fit_of(run)->factorised;
    if (!is_quadratic(run))
        return;
    psc_direct_reserve(&self->direct, run);
    if (!self->direct.interior)
        return;
    self->best_y = psc_take_doubles(&run->arena, self->direct.size.rows);
    self->no_shift = psc_take_doubles(&run->arena, self->direct.size.rows);
    self->bound = -INFINITY;
}

static psc_direct_terms terms_of(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    const psc_quadratic *q = &fit->quadratic;
    return fit->objective.count
               ? (psc_direct_terms){run->options->hard, q->curvature, q->center, q->cost}
               : (psc_direct_terms){run->options->hard};
}

/* Evaluates x as the trial, without multipliers. */
static bool evaluate(psc_run *run, const double *x) {
    psc_evaluator unshifted = run->evaluator;
    unshifted.lower = run->options->lower;
    unshifted.upper = run->options->upper;
    unshifted.hard.shift = psc_fit_of(run)->factorised.no_shift;
    unshifted.screen = NULL;
    unshifted.violation = NULL;
    psc_copy(run->space, run->trial.x, x);
    return psc_evaluate(&unshifted, &run->trial, PSC_GRADIENT) && psc_is_finite(&run->trial);
}

/* A point that uses up the rows' tolerances can lie below the bound. */
static double gap_of(const psc_run *run, const psc_point *point) {
    return psc_hard_rows_are_met(run, point)
               ? fabs(psc_sum_at(point) - psc_fit_of(run)->factorised.bound)
               : INFINITY;
}

static double allowed_gap_of_trial(psc_run *run) {
    psc_swap_points(&run->point, &run->trial);
    double gap = psc_allowed_gap(run);
    psc_swap_points(&run->point, &run->trial);
    return gap;
}

/* Rows without an interior let the multipliers grow for ever, so new ones must gain something. */
static void raise_bound(psc_run *run, const double *x) {
    psc_factorised *self = &psc_fit_of(run)->factorised;
    if (!evaluate(run, x))
        return;
    double bound = psc_dual_bound(run, &self->direct, terms_of(run), &run->trial);
    double allowed = allowed_gap_of_trial(run);
    if (bound > self->bound + POLISH / 10 * allowed)
        psc_copy(run->workspace.shards.rows, self->best_y, self->direct.y);
    self->bound = fmax(self->bound, bound);
    if (fabs(psc_sum_at(&run->trial) - self->bound) <= allowed)
        psc_follow_size(run, x);
}

/* Huge multipliers shift the bounds so far that rounding shows a met row as missed. Stiffer rows
 * are shifted less. */
static bool evaluate_with(psc_run *run, const double *y) {
    enum { TRIES = 4, STIFFENING = 100 };
    for (int tries = 1;; tries++) {
        psc_set_multipliers(run, y);
        if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS | PSC_KEEP_W))
            return false;
        if (!y || tries == TRIES || psc_hard_rows_are_met(run, &run->trial))
            return true;
        psc_set_tension(run, STIFFENING * psc_fit_of(run)->tension);
    }
}

/* Makes the trial's x the point. A halt leaves the old one. */
static void adopt(psc_run *run, const double *y) {
    psc_minimiser *fit = psc_fit_of(run);
    if (evaluate_with(run, y))
        psc_swap_points(&run->point, &run->trial);
    psc_descent_restart(&fit->descent);
    psc_forecast_start(&fit->outlook.forecast);
    fit->size = 0;
    fit->round = (psc_round){0};
    fit->tension_before_restoring = 0;
    fit->is_stuck = fit->outlook.is_final = false;
    fit->outlook.settled_at = -1;
}

/* Takes x if it is better than the point, or within `good_gap` of the bound. */
static bool offer(psc_run *run, const double *x, double good_gap) {
    const psc_factorised *self = &psc_fit_of(run)->factorised;
    if (!evaluate(run, x) || !psc_hard_rows_are_met(run, &run->trial))
        return false;
    bool is_bounded = isfinite(self->bound);
    bool is_taken = is_bounded
                        ? gap_of(run, &run->trial) <= fmax(gap_of(run, &run->point), good_gap)
                        : !psc_hard_rows_are_met(run, &run->point) ||
                              psc_sum_at(&run->trial) < psc_sum_at(&run->point);
    if (is_taken)
        adopt(run, is_bounded ? self->best_y : NULL);
    return is_taken;
}

/* The stiffness of hard rows would magnify the point's rounding in their weights. But only the
 * weights are exactly zero on a row with slack. */
static void keep_multipliers(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space rows = run->workspace.shards.rows;
    const double *y = fit->factorised.best_y, dust = 1e-6 * psc_largest_magnitude(rows, y);
    for (int64_t i = 0; i < rows.length; i++)
        fit->multipliers_before_restoring[i] =
            run->workspace.w[i] != 0 || fabs(y[i]) > dust ? y[i] : 0;
    fit->tension_before_restoring = fit->tension;
}

/* Ends the fit if the gap is closed. */
static bool conclude(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (!(gap_of(run, &run->point) <= psc_allowed_gap(run)))
        return false;
    psc_copy(run->space, run->trial.x, run->point.x);
    adopt(run, fit->factorised.best_y);
    if (fit->has_hard_rows)
        keep_multipliers(run);
    fit->outlook.estimated = fit->factorised.bound;
    return fit->outlook.is_final = true;
}

static bool is_far_out(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    return psc_norm(run->space, fit->factorised.direct.x) > FAR_OUT * fit->runaway.yardstick;
}

/* Ends the fit if x has run out along a ray. */
static bool conclude_unbounded(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    const psc_direct *direct = &fit->factorised.direct;
    if (!is_far_out(run) || !psc_is_ray(run, direct, terms_of(run)) || !evaluate(run, direct->x))
        return false;
    adopt(run, NULL);
    fit->runaway.is_certain = !run->control->halt;
    return true;
}

/* A sum can also fall for ever against Huber's weights, which the descent will find from there. */
static void hand_back(psc_run *run) {
    if (is_far_out(run) && evaluate(run, psc_fit_of(run)->factorised.direct.x) &&
        psc_value_of(&run->trial) < psc_sum_at(&run->point))
        adopt(run, NULL);
    psc_follow_runaway(run);
}

static void interior_step(psc_run *run) {
    psc_factorised *self = &psc_fit_of(run)->factorised;
    psc_direct *direct = &self->direct;
    bool has_more = psc_direct_step(direct, run);
    bool is_cheap = psc_direct_is_affordable(direct, run, 100 * SMALL_COST);
    if (conclude_unbounded(run))
        return;
    raise_bound(run, direct->x);
    double allowed = allowed_gap_of_trial(run), wanted = (is_cheap ? POLISH : 1) * allowed;
    self->extra_steps += gap_of(run, &run->trial) <= allowed;
    has_more &= self->extra_steps <= (is_cheap ? CHEAP_EXTRA : COSTLY_EXTRA);
    if (offer(run, direct->rounded_x, wanted))
        has_more &= gap_of(run, &run->point) > wanted;
    else if (!has_more ? gap_of(run, &run->point) > allowed : !is_cheap)
        offer(run, direct->x, 0);
    self->stage = has_more ? PSC_RUNNING : PSC_FINISHED;
    if (!has_more && !run->control->halt && !conclude(run))
        hand_back(run);
}

static void prepare(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_fill(run->workspace.shards.rows, fit->factorised.no_shift, 0);
    psc_fill(run->workspace.shards.rows, fit->factorised.best_y, 0);
    fit->factorised.bound = fmax(fit->factorised.bound, fit->outlook.proved);
    psc_runaway_start(run);
}

static bool active_set_step(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_direct *direct = &fit->factorised.direct;
    if (fit->objective.count > 0 || fit->has_hard_rows || !psc_direct_solve_is_due(direct, run))
        return false;
    prepare(run);
    if (!psc_direct_solve(direct, run) || !evaluate(run, direct->x) ||
        (run->trial.summary.excess <= 0 && !psc_is_determined(run)))
        return false;
    raise_bound(run, direct->x);
    bool has_moved = offer(run, direct->x, 0);
    return conclude(run) || has_moved;
}

static double budget_for(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    bool is_warm = run->options->multipliers && fit->outlook.forecast.steps < WARM_STEPS;
    if (fit->is_stuck)
        return PSC_MODEST_COST + 4 * psc_run_cost(run);
    return is_warm ? 0 : SMALL_COST + psc_run_cost(run);
}

/* A run that stops at a noise level wants the descent's own path. */
bool psc_factorised_step(psc_run *run) {
    psc_factorised *self = &psc_fit_of(run)->factorised;
    if (!self->direct.interior || self->stage == PSC_FINISHED || run->options->noise_level > 0)
        return false;
    if (self->stage == PSC_NOT_STARTED) {
        if (active_set_step(run))
            return true;
        if (!psc_direct_is_affordable(&self->direct, run, budget_for(run)))
            return false;
        psc_direct_terms terms = terms_of(run);
        prepare(run);
        psc_direct_start(&self->direct, run, &terms);
    }
    interior_step(run);
    return true;
}
