#include "fit/multipliers.h"

#include "fit/gap.h"
#include "fit/scales.h"
#include "objectives/l1.h"

typedef struct shifting {
    const psc_run *run;
    const double *y;
} shifting;

static void shift_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const shifting s = *(const shifting *)context;
    const psc_minimiser *fit = psc_fit_of(s.run);
    const psc_matrix *matrix = s.run->workspace.shards.matrix;
    const psc_hard_rows hard = s.run->evaluator.hard;
    const psc_values lower = s.run->options->lower, upper = s.run->options->upper;
    for (int64_t i = begin; i < end; i++) {
        double y = s.y && hard.stiffness[i] > 0 ? s.y[i] : 0, shift = 0;
        double bound = psc_at(y > 0 ? upper : lower, i);
        if (y != 0 &&
            (s.run->evaluator.target || (isfinite(bound) && psc_row_norm(matrix, i) > 0))) {
            shift = y / hard.stiffness[i];
            totals->sum[0] += y * shift / 2;
        }
        hard.shift[i] = shift;
        fit->lower[i] = psc_at(lower, i) - shift;
        fit->upper[i] = psc_at(upper, i) - shift;
    }
}

static void worth_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_run *run = ((const shifting *)context)->run;
    const double *y = ((const shifting *)context)->y;
    for (int64_t i = begin; i < end; i++) {
        double bound = psc_at(y[i] > 0 ? run->options->upper : run->options->lower, i);
        if (run->evaluator.target)
            totals->sum[0] += fabs(y[i]) * psc_target_tolerance_for(&run->evaluator, i);
        else if (y[i] != 0 && psc_is_hard(run, i) && isfinite(bound))
            totals->sum[0] +=
                fabs(y[i]) * psc_tolerance_for(&run->tolerance,
                                               psc_row_norm(run->workspace.shards.matrix, i),
                                               bound);
    }
}

/* What the terms that can be negative might add over the size of x. */
static double span_of_slopes(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    double span =
        psc_has_function(fit) ? fmin(fabs(fit->start_sum), run->point.objective.sensitivity) : 0;
    if (fit->has_cost)
        span += psc_scaled_norm(run->space, run->metric.inverse, fit->quadratic.cost) *
                fmax(psc_scaled_norm(run->space, run->metric.scale, run->point.x), fit->least_size);
    return span;
}

void psc_weigh_tolerances(psc_run *run, const double *y) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space rows = run->workspace.shards.rows;
    if (!fit->has_hard_rows)
        return;
    fit->tolerance_worth =
        y ? psc_sweep(rows.threads, rows.length, worth_chunk, &(shifting){run, y}).sum[0] : 0;
    psc_reduce(run->control, &fit->tolerance_worth, 1, NULL, 0);
    double span = span_of_slopes(run);
    fit->zero_blur =
        psc_clip(ZERO_WORTH * fit->tolerance_worth, ZERO_SUM * span, ZERO_SLOPES * span);
}

void psc_set_multipliers(psc_run *run, const double *y) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space rows = run->workspace.shards.rows;
    if (!fit->has_hard_rows)
        return;
    psc_totals totals = psc_sweep(rows.threads, rows.length, shift_chunk, &(shifting){run, y});
    psc_reduce(run->control, totals.sum, 1, NULL, 0);
    fit->shift_energy = totals.sum[0];
    psc_weigh_tolerances(run, y);
    run->evaluator.lower = (psc_values){fit->lower, 0};
    run->evaluator.upper = (psc_values){fit->upper, 0};
}

double psc_dual_gain(const psc_run *run) {
    const psc_summary *summary = &run->point.summary;
    double of_rows = summary->augmented - summary->coupling + psc_fit_of(run)->shift_energy;
    return fmax(of_rows, 0) + run->point.objective.dual_gain;
}

/* The sum has settled, and only the hard rows are left to meet. */
static bool is_restoring(const psc_run *run) {
    return psc_fit_of(run)->is_settled && !psc_hard_rows_are_met(run, &run->point);
}

/* Descending further is pointless once it gains less than new multipliers would. */
bool psc_round_is_over(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    int64_t steps = fit->round.steps;
    if (!fit->has_multipliers)
        return false;
    return fit->is_stuck ||
           steps >= (is_restoring(run) ? LONGEST_RESTORING_ROUND : LONGEST_ROUND) ||
           (steps >= SHORTEST_ROUND &&
            fit->round.recent_fall * (double)steps <= psc_dual_gain(run));
}

/* How far x has come in the later half of the rounds or more. Unlike its size, that does not depend
 * on where the origin is. */
static double recent_travel(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (fit->rounds++ == fit->next_milestone) {
        double *oldest = fit->milestones[0];
        fit->milestones[0] = fit->milestones[1];
        psc_copy(run->space, fit->milestones[1] = oldest, run->point.x);
        fit->next_milestone = 2 * fit->next_milestone + 1;
    }
    if (fit->rounds < 3)
        return INFINITY;
    psc_combine(run->space, run->trial.x, 1, run->point.x, -1, fit->milestones[0]);
    return psc_scaled_norm(run->space, run->metric.scale, run->trial.x);
}

/* Stiffer rows speed up the multipliers and slow down the descent. So the firmness balances their
 * first-order shares of the gap, neither of which depends on it. */
static double balanced_firmness(psc_run *run, double gain) {
    psc_minimiser *fit = psc_fit_of(run);
    double dual_size = run->point.summary.augmented + run->point.objective.dual_size;
    double of_multipliers = 2 * sqrt(gain) * sqrt(dual_size);
    double of_descent =
        fmin(psc_first_order_gap(fit), fit->descent.slope * TRAVELS * recent_travel(run)) / BALANCE;
    if (DBL_EPSILON * fit->shift_energy > psc_allowed_gap(run, &run->point) / 16)
        return 16 * fit->firmness; /* the shifts are so wide that their rounding hides the gap */
    if (!(of_multipliers > 0))
        return fit->firmness;
    fit->imbalance += 0.4 * (psc_clip(log(of_descent / of_multipliers), -4, 4) - fit->imbalance);
    if (fabs(fit->imbalance) < 1) /* a change costs the descent its history */
        return fit->firmness;
    double factor = exp(-fit->imbalance);
    fit->imbalance = 0;
    return factor * fit->firmness;
}

/* Once the sum has settled, the rows are pulled in ever harder. Their weights are then mostly
 * noise, so those from before are kept. */
static double next_firmness(psc_run *run, double gain) {
    psc_minimiser *fit = psc_fit_of(run);
    double before = fit->firmness_before_restoring;
    if (is_restoring(run)) {
        if (before == 0) {
            fit->firmness_before_restoring = fit->firmness;
            psc_copy(run->workspace.shards.rows, fit->y, run->workspace.w);
            fit->has_y = true;
        }
        return gain > fit->round.last_gain / 10 ? 3 * fit->firmness : fit->firmness;
    }
    fit->firmness_before_restoring = 0;
    fit->has_y = false;
    return before > 0 ? before : balanced_firmness(run, gain);
}

void psc_follow_size(psc_run *run, const double *x) {
    psc_minimiser *fit = psc_fit_of(run);
    double size = psc_largest_magnitude(run->space, x);
    if (run->tolerance.follows_start && size > 2 * fit->tolerance_size) {
        fit->tolerance_size = size;
        psc_set_tolerance(run, x);
    }
}

bool psc_evaluate_again(psc_run *run, int requests) {
    psc_copy(run->space, run->trial.x, run->point.x);
    if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | requests))
        return false;
    psc_swap_points(&run->point, &run->trial);
    return true;
}

bool psc_refresh_weights(psc_run *run) {
    bool is_stale = run->point.stamp != run->workspace.evaluations || /* the flux of the kinks */
                    run->point.stamp != run->workspace.w_stamp;
    return !psc_any_rank(run->control, is_stale) || psc_evaluate_again(run, PSC_KEEP_W);
}

bool psc_next_round(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_objective *objective = &fit->objective;
    if ((fit->has_hard_rows || run->point.stamp != run->workspace.evaluations) &&
        !psc_refresh_weights(run))
        return false;
    double gain = psc_dual_gain(run);
    const double *y = fit->has_y && !is_restoring(run) ? fit->y : run->workspace.w;
    double firmness = psc_clip(next_firmness(run, gain), LEAST_FIRMNESS, MOST_FIRMNESS);
    bool is_new = firmness != fit->firmness;
    if (is_new)
        psc_set_firmness(run, firmness);
    else
        psc_descent_resume(&fit->descent);
    psc_follow_size(run, run->point.x);
    psc_set_multipliers(run, y);
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        if (a->stiffness)
            psc_update_l1(a, run->point.x);
        else if (psc_has_kinks(a))
            psc_update_variation(&a->variation);
    fit->round = (psc_round){.last_steps = fit->round.steps, .last_gain = is_new ? 0 : gain};
    bool is_idle =
        psc_hard_rows_are_met(run, &run->point) && gain <= 1e-9 * psc_allowed_gap(run, &run->point);
    is_idle |= !is_new && gain <= 1e-15 * run->point.summary.augmented;
    return psc_evaluate_again(run, 0) && !is_idle;
}

bool psc_restart_rounds(psc_run *run, const double *y) {
    psc_minimiser *fit = psc_fit_of(run);
    fit->round = (psc_round){0};
    fit->firmness_before_restoring = fit->imbalance = 0;
    fit->is_stuck = fit->is_settled = fit->has_y = false;
    psc_set_firmness(run, 1);
    psc_set_multipliers(run, y);
    return psc_evaluate_again(run, PSC_ALL_ROWS);
}
