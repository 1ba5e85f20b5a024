/* A fit as a method of the solver's loop. */
#include "fit/fit.h"

#include <inttypes.h>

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

static bool init(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_arena *arena = &run->arena;
    psc_descent_init(&fit->descent, &run->evaluator, &run->domain, run->metric, &run->point,
                     &run->trial, arena);
    double **by_column[] = {&fit->quadratic.curvature, &fit->quadratic.center,
                            &fit->quadratic.cost,      &fit->soft_norms,
                            &fit->hard_norms,          &fit->runaway.anchor};
    for (int k = 0; k < PSC_COUNT(by_column); k++)
        *by_column[k] = psc_take_doubles(arena, run->space.length);
    double **by_row[] = {&fit->lower, &fit->upper, &fit->multipliers_before_restoring,
                         &run->evaluator.hard.stiffness, &run->evaluator.hard.shift};
    for (int k = 0; run->options->hard && k < PSC_COUNT(by_row); k++)
        *by_row[k] = psc_take_doubles(arena, run->workspace.shards.rows.length);
    fit->descent.accuracy = 1e-10 * run->options->objective_rtol; /* with the confirmation */
    fit->has_hard_rows = run->options->hard != NULL;
    if (!check_options(run) ||
        !psc_objective_init(&fit->objective, run->options, run->space, run->control, arena))
        return false;
    if (!arena->failed)
        psc_factorised_init(run);
    return true;
}

static void start(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_objective *objective = &fit->objective;
    fit->has_multipliers = fit->has_hard_rows;
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++) {
        psc_variation_start(&a->variation);
        fit->has_multipliers |= psc_has_kinks(a);
    }
    run->evaluator.objective = objective;
    fit->tolerance_size = psc_largest_magnitude(run->space, run->point.x);
    psc_measure_curvature(run);
    psc_set_tension(run, 1);
    psc_set_multipliers(run, run->options->multipliers);
    psc_outlook_start(run);
}

static void descend(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    fit->is_stuck = !psc_descent_step(&fit->descent);
    fit->size = psc_size_of(run->space, run->metric, run->point.x, run->point.summary.work);
    psc_note_slope(run);
    double fall = fit->descent.fall;
    double share = fmax(0.3, 1 / (double)++fit->round.steps);
    fit->round.recent_fall += share * (fall - fit->round.recent_fall);
    if (!run->control->halt && psc_round_is_over(run)) {
        fall += psc_dual_gain(run);
        fit->is_stuck &= !psc_next_round(run);
    }
    psc_record_fall(&fit->outlook.forecast, fall);
}

/* Every threshold rests on scales that were measured at the start. A start that was tiny, or where
 * a function was steep, makes them meaningless, so no fit ends before they are measured again. */
static void check_scales(psc_run *run) {
    enum { MOST_RESCALINGS = 64 };
    psc_minimiser *fit = psc_fit_of(run);
    if (psc_is_far_out(run) || !psc_remeasure_curvature(run))
        return;
    psc_outlook_start(run);
    if (++fit->rescalings > MOST_RESCALINGS)
        return;
    fit->round = (psc_round){0};
    fit->tension_before_restoring = fit->imbalance = 0;
    fit->is_stuck = false;
    fit->size = 0;
    psc_set_tension(run, 1);
    psc_set_multipliers(run, NULL);
    psc_evaluate_again(run, 0);
}

static bool step(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (run->control->halt || psc_factorised_step(run))
        return !run->control->halt;
    psc_runaway_start(run);
    bool was_stuck = fit->is_stuck, was_final = fit->outlook.is_final;
    descend(run);
    psc_follow_runaway(run);
    if (run->control->halt)
        return false;
    psc_review_outlook(run);
    if (fit->is_stuck || (fit->outlook.is_final && !was_final))
        check_scales(run);
    return !run->control->halt && !(was_stuck && fit->is_stuck);
}

static psc_status claim(const psc_run *run) {
    return psc_has_run_away(run) ? PSC_UNBOUNDED : psc_is_optimal(run) ? PSC_OPTIMAL : PSC_UNSOLVED;
}

const psc_method_type psc_fit_method = {
    "auto", PSC_SELF_SUFFICIENT, sizeof(psc_minimiser), init, start, step, claim};
