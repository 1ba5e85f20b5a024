#include "fit/fit.h"

#include <inttypes.h>

#include "fit/convexity.h"
#include "fit/factorised.h"
#include "fit/incumbent.h"
#include "fit/multipliers.h"
#include "fit/orthant.h"
#include "fit/stopping.h"

typedef struct state {
    psc_minimiser fit;
    psc_minorant minorant;
    psc_krylov krylov;
    psc_secant secant;
    psc_stopping stopping;
    psc_runaway runaway;
    psc_factorised factorised;
    psc_fit_proof proof;
    int64_t next_rescaling;
    int rescalings;
    double restart_sum, least_excess; /* the least at the restarts so far */
} state;

static bool check_options(const psc_run *run) {
    const psc_options *options = run->options;
    psc_space rows = run->workspace.shards.rows;
    if (options->method != PSC_METHOD_AUTO || options->objective != PSC_OBJECTIVE_NONE)
        return psc_fail(run->control, PSC_ERROR_UNSUPPORTED,
                        "%s: a fit or an objective is minimised by 'auto' alone",
                        options->method != PSC_METHOD_AUTO ? "method" : "superiorize");
    if (!run->evaluator.weights.type->has_penalty)
        return psc_fail(run->control, PSC_ERROR_UNSUPPORTED,
                        "weights: uniform and custom weights have no penalty for a fit or an "
                        "objective; use a value a row, Huber's or logarithmic weights");
    int64_t bad = options->multipliers ? psc_find_nonfinite(rows, options->multipliers) : -1;
    return bad < 0 || psc_fail(run->control, PSC_ERROR_ARGUMENT,
                               "multipliers[%" PRId64 "] is NaN or infinite", bad);
}

static void take_vectors(state *self, psc_run *run) {
    psc_minimiser *fit = &self->fit;
    double **by_column[] = {&fit->quadratic.curvature,
                            &fit->quadratic.center,
                            &fit->quadratic.cost,
                            &fit->soft_norms,
                            &fit->hard_norms,
                            &fit->function_curvatures,
                            &fit->best_x,
                            &fit->milestones[0],
                            &fit->milestones[1],
                            &fit->curved_norms,
                            &self->runaway.anchor};
    for (int k = 0; k < PSC_COUNT(by_column); k++)
        *by_column[k] = psc_take_doubles(&run->arena, run->space.length);
    double **by_row[] = {&fit->y,
                         &fit->lower,
                         &fit->upper,
                         &fit->row_factors,
                         &run->evaluator.hard.stiffness,
                         &run->evaluator.hard.shift};
    for (int k = 0; k < (run->options->hard ? PSC_COUNT(by_row) : 1); k++)
        *by_row[k] = psc_take_doubles(&run->arena, run->workspace.shards.rows.length);
}

static bool init(psc_run *run) {
    state *self = run->state;
    psc_minimiser *fit = &self->fit;
    psc_arena *arena = &run->arena;
    psc_descent_init(&fit->descent, &run->evaluator, &run->domain, run->metric, &run->point,
                     &run->trial, arena);
    fit->descent.may_open = run->options->noise_level == 0;
    take_vectors(self, run);
    fit->descent.accuracy = 1e-10 * run->options->objective_rtol;
    fit->has_hard_rows = run->options->hard != NULL;
    if (!check_options(run) ||
        !psc_objective_init(&fit->objective, run->options, run->space, run->control, arena))
        return false;
    PSC_FOR_EACH_TERM (a, &fit->objective, PSC_TERM_LINEAR)
        for (int64_t j = 0; j < run->space.length; j++)
            fit->has_cost |= psc_at(a->term.weight, j) != 0;
    psc_orthant_init(run);
    psc_minorant_init(&self->minorant, run->space.length, arena);
    psc_krylov_init(&self->krylov, run, arena);
    psc_secant_init(&self->secant, run->space.length, arena);
    psc_face_init(&self->stopping.face, run, &self->krylov, &self->secant);
    psc_fit_proof_init(&self->proof, run, &self->minorant, &self->krylov);
    self->stopping.minorant = &self->minorant;
    if (!arena->failed)
        psc_factorised_init(&self->factorised, run, &self->minorant, &self->runaway, &self->secant);
    return true;
}

/* A pass, some twenty sweeps over the vectors, and the calls. */
static double work_of_step(psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double rows = (double)matrix->rows;
    psc_reduce(run->control, &rows, 1, NULL, 0);
    double entries = psc_entries_of(matrix, rows);
    PSC_FOR_EACH_TERM (a, &psc_fit_of(run)->objective, PSC_TERM_QUADRATIC)
        entries += (double)a->matrix->nonzeros;
    return entries + 20 * (rows + (double)matrix->columns) + 5000;
}

static void start(psc_run *run) {
    state *self = run->state;
    psc_minimiser *fit = &self->fit;
    psc_objective *objective = &fit->objective;
    fit->has_multipliers = fit->has_hard_rows || psc_objective_has_kinks(objective);
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        if (a->type->start)
            a->type->start(a);
    run->evaluator.objective = objective;
    fit->floor = psc_may_be_negative(fit) ? -INFINITY : 0;
    fit->step_work = work_of_step(run);
    fit->tolerance_size = psc_largest_magnitude(run->space, run->point.x);
    self->next_rescaling = FIRST_RESCALING;
    fit->best_sum = self->restart_sum = self->least_excess = INFINITY;
    psc_check_convexity(run, &self->krylov, (double *const[]){run->trial.x, run->trial.g});
    psc_fill(run->space, run->metric.scale, 1); /* for the first secant */
    psc_measure_scales(run, &self->secant);
    psc_set_firmness(run, 1);
    psc_set_multipliers(run, run->options->multipliers);
    psc_stopping_start(&self->stopping, run);
}

static void descend(state *self, psc_run *run) {
    psc_minimiser *fit = &self->fit;
    psc_choose_orthant(run);
    fit->is_stuck = !psc_descent_step(&fit->descent);
    psc_note_size(run);
    double fall = fit->descent.fall;
    double share = fmax(0.3, 1 / (double)++fit->round.steps);
    fit->round.recent_fall += share * (fall - fit->round.recent_fall);
    if (!run->control->halt && psc_round_is_over(run)) {
        fall += psc_dual_gain(run);
        fit->is_stuck &= !psc_next_round(run);
    }
    psc_watch_descent(&self->factorised.outlook, fall, psc_sum_at(&run->point));
    psc_record_step(&self->stopping, run, fall);
}

/* Where a descent is stuck beside the hard rows, their weights may be anything. */
static void restart(state *self, psc_run *run) {
    bool keeps_y = self->fit.has_hard_rows &&
                   (!self->fit.is_stuck || psc_hard_rows_are_met(run, &run->point)) &&
                   psc_refresh_weights(run);
    if (keeps_y && !self->fit.has_y)
        psc_copy(run->workspace.shards.rows, self->fit.y, run->workspace.w);
    psc_restart_rounds(run, keeps_y ? self->fit.y : NULL);
    psc_stopping_start(&self->stopping, run);
}

/* Every estimate rests on scales. Those of a start that was tiny, or where a function was steep,
 * are meaningless. */
static void rescale(state *self, psc_run *run) {
    enum { MOST_RESCALINGS = 64 };
    psc_minimiser *fit = &self->fit;
    double *const room[] = {self->krylov.residual, self->krylov.search, self->krylov.product};
    if (fit->is_far_out || self->rescalings == MOST_RESCALINGS)
        return;
    double energy =
        fit->is_settled || fit->is_stuck
            ? 0
            : psc_dual_gain(run) + (double)self->factorised.outlook.steps * fit->round.recent_fall;
    energy = fmin(energy, fabs(psc_sum_at(&run->point)));
    bool is_new = psc_remeasure_scales(run, &self->secant, energy, room);
    double spare_steps = SMALL_WORK / fit->step_work + (double)self->factorised.outlook.steps / 16;
    if (fit->has_hard_rows && !fit->is_settled && spare_steps >= ROW_PASSES)
        is_new |= psc_remeasure_rows(run, is_new, room, self->proof.tilted);
    self->rescalings += is_new;
    if (is_new)
        restart(self, run);
}

static void restart_from_incumbent(state *self, psc_run *run) {
    psc_return_to_incumbent(run);
    psc_measure_scales(run, &self->secant);
    psc_restart_rounds(run, NULL);
    psc_stopping_start(&self->stopping, run);
}

/* A fit has stalled only when a fresh start from its best point has gained nothing. */
static bool restart_if_it_gained(state *self, psc_run *run) {
    const psc_point *point = &run->point;
    if (psc_prefers_incumbent(run))
        restart_from_incumbent(self, run);
    bool is_met = psc_hard_rows_are_met(run, point);
    double sum = psc_sum_at(point), excess = is_met ? 0 : point->summary.excess;
    if (is_met ? !(sum < self->restart_sum - POLISH * psc_allowed_gap(run, point))
               : !(excess < self->least_excess / 2))
        return false;
    self->restart_sum = is_met ? sum : self->restart_sum;
    self->least_excess = excess;
    restart(self, run);
    return true;
}

static bool descent_step(state *self, psc_run *run) {
    psc_minimiser *fit = &self->fit;
    bool was_stuck = fit->is_stuck, was_settled = fit->is_settled;
    descend(self, run);
    psc_follow_runaway(&self->runaway, run);
    if (!run->control->halt)
        psc_review_stop(&self->stopping, run);
    if (run->control->halt)
        return false;
    bool is_estimated = fit->is_settled && !was_settled && !self->stopping.is_proved;
    bool is_in_doubt = fit->is_settled ? is_estimated : fit->is_stuck;
    bool is_long = self->factorised.outlook.steps == self->next_rescaling;
    self->next_rescaling *= is_long ? 2 : 1;
    if (is_in_doubt && psc_factorised_is_running(&self->factorised, run))
        return true;
    if (is_in_doubt || (is_long && !fit->is_settled))
        rescale(self, run);
    return !(was_stuck && fit->is_stuck) || psc_is_optimal(run) || restart_if_it_gained(self, run);
}

static bool step(psc_run *run) {
    state *self = run->state;
    psc_factorised *factorised = &self->factorised;
    if (run->control->halt)
        return false;
    psc_runaway_start(&self->runaway, run);
    psc_note_incumbent(run);
    bool has_stepped = true;
    if (factorised->dual.is_due) {
        has_stepped = psc_dual_step(factorised, run) || !self->fit.may_conflict;
    } else if (psc_columns_step(factorised, run)) {
        psc_follow_runaway(&self->runaway, run);
        psc_stopping_start(&self->stopping, run);
    } else if (psc_factorised_is_running(&self->factorised, run)) {
        has_stepped = psc_factorised_step(factorised, run);
        psc_stopping_start(&self->stopping, run);
    } else {
        has_stepped = !run->control->halt && !self->fit.may_conflict && descent_step(self, run);
    }
    if (!run->control->halt)
        psc_snap_to_kinks(run);
    return has_stepped && !run->control->halt;
}

static psc_status claim(const psc_run *run) {
    const state *self = run->state;
    if (psc_has_run_away(&self->runaway, run))
        return PSC_UNBOUNDED;
    return psc_is_optimal(run) ? PSC_OPTIMAL : PSC_UNSOLVED;
}

bool psc_fit_goes_first(psc_run *run) {
    return psc_factorised_goes_first(&((state *)run->state)->factorised, run);
}

double psc_finish_fit(psc_run *run, psc_status status, bool *is_proved) {
    state *self = run->state;
    double bound = psc_prove_last_point(&self->proof, run, status == PSC_OPTIMAL);
    *is_proved = psc_closes_gap(run, bound);
    return status == PSC_UNBOUNDED ? -INFINITY : bound;
}

const psc_method_type psc_fit_method = {
    "auto", PSC_SELF_SUFFICIENT, sizeof(state), init, start, step, claim};
