#include "fit/factorised.h"

#include "fit/incumbent.h"
#include "fit/multipliers.h"
#include "fit/orthant.h"
#include "fit/priced.h"
#include "fit/scales.h"

static void prepare_columns(psc_run *run) {
    psc_note_size(run);
    psc_choose_orthant(run);
}

static double resolution(const psc_run *run) {
    return POLISH * psc_allowed_gap(run, &run->point) + psc_negligible_gap(run, &run->point);
}

static void init_columns(psc_factorised *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    for (int64_t k = 0; k < fit->objective.count; k++) {
        psc_term_kind kind = fit->objective.addends[k].term.kind;
        if (kind != PSC_TERM_DISTANCE && kind != PSC_TERM_LINEAR &&
            !(kind == PSC_TERM_L1 && psc_is_box(&run->domain)))
            return;
    }
    psc_columns_goal goal = {&fit->descent,
                             &self->outlook,
                             fit->objective.count > 0,
                             psc_has_term(&fit->objective, PSC_TERM_L1),
                             psc_has_quadratic(fit) ? fit->quadratic.curvature : NULL,
                             prepare_columns,
                             resolution};
    if (!fit->has_hard_rows)
        psc_columns_init(&self->columns, run, goal);
}

static double usual_steps(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    bool is_curved = psc_has_modelled_term(fit) ||
                     psc_has_term(&fit->objective, PSC_TERM_DISTANCE) ||
                     psc_has_term(&fit->objective, PSC_TERM_QUADRATIC);
    for (int64_t i = 0; !is_curved && i < run->workspace.shards.rows.length; i++)
        is_curved = !psc_is_hard(run, i);
    return !fit->has_hard_rows && !psc_objective_has_kinks(&fit->objective) ? PSC_SMOOTH_STEPS
           : is_curved                                                      ? PSC_MULTIPLIER_STEPS
                                                                            : PSC_LINEAR_STEPS;
}

/* A run that stops at a noise level wants the descent's own path. */
void psc_factorised_init(psc_factorised *self, psc_run *run, psc_minorant *minorant,
                         psc_runaway *runaway, psc_secant *secant) {
    const psc_minimiser *fit = psc_fit_of(run);
    int64_t model_rows = psc_has_function(fit) ? run->space.length : 0;
    *self = (psc_factorised){.minorant = minorant, .runaway = runaway};
    self->bound = psc_may_be_negative(fit) ? -INFINITY : 0;
    if (run->options->noise_level > 0 || model_rows > MOST_MODEL_ORDER)
        return;
    self->usual_steps = usual_steps(run);
    psc_dual_init(&self->dual, run);
    init_columns(self, run);
    psc_direct_reserve(&self->direct, run, &fit->objective, model_rows);
    if (self->direct.interior && psc_has_modelled_term(fit))
        psc_sequential_init(&self->sequential, run, secant);
}

static bool evaluate(psc_run *run, const double *x) {
    psc_copy(run->space, run->trial.x, x);
    return psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS) &&
           psc_is_finite(&run->trial);
}

static void adopt_trial(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_swap_points(&run->point, &run->trial);
    psc_descent_restart(&fit->descent);
    psc_note_size(run);
    fit->is_stuck = false;
}

/* A point that uses up the rows' tolerances can lie below the bound. */
static double gap_of(const psc_factorised *self, const psc_run *run, const psc_point *point) {
    return psc_hard_rows_are_met(run, point) ? fabs(psc_sum_at(point) - self->bound) : INFINITY;
}

/* From the minorant of y, at the trial. Rows without an interior let the multipliers grow for ever,
 * so new ones must gain something. */
static void raise_bound(psc_factorised *self, psc_run *run, const double *y) {
    psc_minimiser *fit = psc_fit_of(run);
    double bound = psc_estimated_bound(self->minorant, run);
    double allowed = psc_allowed_gap(run, &run->trial);
    if (bound > self->bound + POLISH / 10 * allowed) {
        psc_copy(run->workspace.shards.rows, fit->y, y);
        psc_weigh_tolerances(run, fit->y);
        fit->has_y = true;
    }
    self->bound = fmax(self->bound, bound);
    if (fabs(psc_sum_at(&run->trial) - self->bound) <= allowed)
        psc_follow_size(run, run->trial.x);
}

/* The bound takes several sweeps, and cannot close the gap before the method's own products do. */
static bool may_be_near(const psc_factorised *self) {
    const psc_interior *interior = self->direct.interior;
    return psc_interior_gap(interior) <= NEAR_GAP * self->allowed ||
           psc_interior_complementarity(interior) <= NEAR_COMPLEMENTARITY;
}

/* Takes it if it is better than the point, or within `good_gap` of the bound. */
static bool offer_trial(const psc_factorised *self, psc_run *run, double good_gap) {
    if (!psc_hard_rows_are_met(run, &run->trial))
        return false;
    double gap = gap_of(self, run, &run->trial);
    bool is_taken = isfinite(gap) ? gap <= fmax(gap_of(self, run, &run->point), good_gap)
                                  : !psc_hard_rows_are_met(run, &run->point) ||
                                        psc_sum_at(&run->trial) < psc_sum_at(&run->point);
    if (is_taken)
        adopt_trial(run);
    return is_taken;
}

static bool offer(const psc_factorised *self, psc_run *run, const double *x, double good_gap) {
    return evaluate(run, x) && offer_trial(self, run, good_gap);
}

static bool conclude(const psc_factorised *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    fit->least = self->bound;
    return fit->is_settled = gap_of(self, run, &run->point) <= psc_allowed_gap(run, &run->point) &&
                             !psc_is_refuted(run, self->bound);
}

static void finish(psc_factorised *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    self->stage = PSC_FINISHED;
    if (!run->control->halt && !conclude(self, run))
        psc_restart_rounds(run, fit->has_y ? fit->y : NULL);
}

static bool is_far(const psc_factorised *self, const psc_run *run) {
    return psc_norm(run->space, self->direct.x) > RAY_SIZE * self->runaway->yardstick;
}

/* Far out, an iterate is a ray; or else the sum may fall for ever against Huber's weights, which
 * the descent will find from there. True for a ray. */
static bool follow_far_iterate(psc_factorised *self, psc_run *run, bool is_last) {
    const psc_direct *direct = &self->direct;
    if (!is_far(self, run))
        return false;
    bool is_ray = psc_is_ray(run, direct);
    if ((is_ray || is_last) && evaluate(run, direct->x) &&
        (is_ray || psc_value_of(&run->trial) < psc_sum_at(&run->point))) {
        adopt_trial(run);
        self->runaway->is_certain = is_ray;
    }
    return self->runaway->is_certain;
}

static bool interior_step(psc_factorised *self, psc_run *run) {
    psc_direct *direct = &self->direct;
    bool has_more = psc_direct_step(direct, run);
    bool is_cheap = psc_direct_is_affordable(direct, run, self->polishing_budget);
    if (!psc_fit_of(run)->may_conflict && follow_far_iterate(self, run, !has_more))
        return true;
    if (has_more && !may_be_near(self) && psc_interior_gap(direct->interior) > self->next_look)
        return true;
    if (!evaluate(run, direct->x))
        return has_more;
    self->next_look = psc_interior_gap(direct->interior) / LOOK_RATIO;
    self->allowed = psc_allowed_gap(run, &run->trial);
    psc_fit_of(run)->may_conflict &= !psc_hard_rows_are_met(run, &run->trial) || is_far(self, run);
    if (has_more && !may_be_near(self)) {
        if (!is_cheap)
            offer_trial(self, run, 0);
        return true;
    }
    psc_find_direct_minorant(self->minorant, run, direct);
    raise_bound(self, run, direct->y);
    psc_direct_round(direct, run);
    double allowed = psc_allowed_gap(run, &run->trial);
    double reachable = fmin(2 * psc_usual_rounding(self->minorant, run), allowed / 2);
    double wanted = is_cheap ? fmax(POLISH * allowed, reachable) : allowed;
    self->extra_steps += gap_of(self, run, &run->trial) <= allowed;
    has_more &=
        self->extra_steps <=
        (psc_direct_is_affordable(direct, run, PSC_MODEST_COST) ? CHEAP_EXTRA : COSTLY_EXTRA);
    if (offer(self, run, direct->rounded_x, wanted))
        has_more &= gap_of(self, run, &run->point) > wanted;
    else if (!has_more ? gap_of(self, run, &run->point) > allowed : !is_cheap)
        offer(self, run, direct->x, 0);
    return has_more;
}

static bool sequential_step(psc_factorised *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    bool has_more = psc_sequential_step(&self->sequential, run, &self->direct, self->minorant,
                                        self->budget + psc_run_cost(run));
    self->bound = self->sequential.least;
    psc_note_size(run);
    psc_weigh_tolerances(run, fit->has_y ? fit->y : NULL);
    psc_follow_runaway(self->runaway, run);
    return has_more;
}

static bool doubts_hard_rows(const psc_factorised *self, const psc_run *run) {
    const psc_interior *interior = self->direct.interior;
    return psc_fit_of(run)->may_conflict &&
           (is_far(self, run) || psc_interior_is_idle(interior) ||
            psc_interior_complementarity(interior) <= NEAR_COMPLEMENTARITY * NEAR_COMPLEMENTARITY);
}

bool psc_factorised_step(psc_factorised *self, psc_run *run) {
    bool has_more =
        (psc_has_modelled_term(psc_fit_of(run)) ? sequential_step : interior_step)(self, run);
    if (psc_fit_of(run)->may_conflict)
        return has_more && !doubts_hard_rows(self, run);
    if (!has_more)
        finish(self, run);
    return true;
}

static double descent_budget(const psc_factorised *self, const psc_run *run) {
    return psc_descent_budget(&self->outlook, run, self->usual_steps);
}

bool psc_columns_step(psc_factorised *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (self->stage == PSC_RUNNING || fit->is_settled)
        return false;
    double budget = self->columns.is_determined
                        ? SMALL_COST / PSC_OVERRUN + descent_budget(self, run)
                        : psc_budget_in_doubt(&self->outlook, run);
    psc_columns_outcome outcome = psc_solve_on_columns(
        &self->columns, run, budget, self->stage == PSC_FINISHED ? NULL : &self->direct);
    if (outcome == PSC_COLUMNS_UNMOVED)
        return false;
    psc_note_size(run);
    fit->is_stuck = false;
    fit->is_settled = outcome == PSC_COLUMNS_SETTLED;
    fit->least = psc_sum_at(&run->point) - self->columns.gain;
    return true;
}

bool psc_dual_step(psc_factorised *self, psc_run *run) {
    psc_dual *dual = &self->dual;
    if (!psc_solve_dual(dual, run))
        return false;
    psc_set_multipliers(run, NULL);
    if (evaluate(run, dual->x) && psc_hard_rows_are_met(run, &run->trial)) {
        psc_find_minorant(self->minorant, run, dual->x, dual->y);
        raise_bound(self, run, dual->y);
        adopt_trial(run);
        if (conclude(self, run))
            return true;
    }
    psc_restart_rounds(run, run->options->multipliers);
    return false;
}

/* The cost of an operator or a function is not known, so they wait until the descent is slow, or
 * has only an estimate to show, and has called them about as often as they will be called here. */
static double budget_for(const psc_factorised *self, const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    bool is_opaque = psc_has_function(fit) || psc_is_operator(run->workspace.shards.matrix);
    int64_t wait = run->options->multipliers ? WARM_STEPS : 0;
    if (fit->is_stuck && !fit->is_settled)
        return PSC_MODEST_COST + 4 * psc_run_cost(run);
    if (fit->is_settled ? !is_opaque : self->outlook.steps < (is_opaque ? PSC_SLOW_RUN : wait))
        return 0;
    return SMALL_COST + (is_opaque ? psc_run_cost(run) : descent_budget(self, run));
}

static void start(psc_factorised *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    const psc_quadratic *q = &fit->quadratic;
    psc_direct_terms terms = {run->options->hard};
    if (psc_has_quadratic(fit))
        terms =
            (psc_direct_terms){terms.hard, q->curvature, q->center, q->cost, psc_curved_norms(run)};
    if (psc_has_modelled_term(fit))
        psc_sequential_start(&self->sequential, run);
    else
        psc_direct_start(&self->direct, run, &terms);
    if (psc_prefers_incumbent(run))
        psc_return_to_incumbent(run);
    fit->is_settled = fit->is_stuck = false;
    if (fit->has_hard_rows)
        psc_restart_rounds(run, NULL);
    self->polishing_budget = SMALL_COST + PSC_OVERRUN * psc_descent_cost(run);
    self->next_look = INFINITY;
    self->stage = PSC_RUNNING;
}

bool psc_factorised_is_running(psc_factorised *self, psc_run *run) {
    if (self->direct.interior && self->stage == PSC_NOT_STARTED) {
        double of_model = psc_model_cost(run);
        self->budget = budget_for(self, run);
        if (self->budget > of_model && psc_direct_is_affordable(&self->direct, run, self->budget))
            start(self, run);
    }
    return self->stage == PSC_RUNNING;
}

/* The ball's search, and a model, need a feasible point to start from. */
bool psc_factorised_goes_first(psc_factorised *self, psc_run *run) {
    return self->dual.is_due ||
           (run->domain.type != &psc_ball && !psc_has_modelled_term(psc_fit_of(run)) &&
            psc_direct_may_be_affordable(&self->direct, run, budget_for(self, run)));
}
