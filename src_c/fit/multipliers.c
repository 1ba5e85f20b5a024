/* The method of multipliers. A hard row's multiplier y shifts its bounds by y / stiffness, and the
 * weight of the shifted row is the next y. Total variation's kinks work the same way. */
#include "fit/fit.h"

enum { SHORTEST_ROUND = 8, LONGEST_RESTORING_ROUND = 15, LONGEST_ROUND = 200 };

/* The descent's share of the gap is overstated by about this, since it takes x to be all wrong. */
#define BALANCE 10
#define LEAST_TENSION 1e-8
#define MOST_TENSION 1e10

typedef struct shifting {
    const psc_run *run;
    const double *y;
} shifting;

static void shift_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const shifting s = *(const shifting *)context;
    const psc_minimiser *fit = psc_fit_of(s.run);
    const psc_hard_rows hard = s.run->evaluator.hard;
    const psc_values lower = s.run->options->lower, upper = s.run->options->upper;
    for (int64_t i = begin; i < end; i++) {
        double y = s.y && hard.stiffness[i] > 0 ? s.y[i] : 0, shift = 0;
        double bound = psc_at(y > 0 ? upper : lower, i);
        if (y != 0 && isfinite(bound)) {
            double norm = psc_row_norm(s.run->workspace.shards.matrix, i);
            shift = norm > 0 ? y / hard.stiffness[i] : 0;
            totals->sum[0] += y * shift / 2;
            totals->sum[1] += fabs(y) * psc_tolerance_for(&s.run->tolerance, norm, bound);
        }
        hard.shift[i] = shift;
        fit->lower[i] = psc_at(lower, i) - shift;
        fit->upper[i] = psc_at(upper, i) - shift;
    }
}

void psc_set_multipliers(psc_run *run, const double *y) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space rows = run->workspace.shards.rows;
    if (!fit->has_hard_rows)
        return;
    psc_totals totals = psc_sweep(rows.threads, rows.length, shift_chunk, &(shifting){run, y});
    psc_reduce(run->control, totals.sum, 2, NULL, 0);
    fit->shift_energy = totals.sum[0];
    fit->tolerance_worth = totals.sum[1];
    run->evaluator.lower = (psc_values){fit->lower, 0};
    run->evaluator.upper = (psc_values){fit->upper, 0};
}

/* The sum of (next y - y)^2 / (2 stiffness). */
double psc_dual_gain(const psc_run *run) {
    const psc_summary *summary = &run->point.summary;
    double of_rows = summary->augmented - summary->coupling + psc_fit_of(run)->shift_energy;
    return fmax(of_rows, 0) + run->point.objective.dual_gain;
}

/* Descending further is pointless once it gains less than new multipliers would. */
bool psc_round_is_over(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    int64_t steps = fit->round.steps;
    if (!fit->has_multipliers)
        return false;
    return fit->is_stuck ||
           steps >= (psc_is_restoring(run) ? LONGEST_RESTORING_ROUND : LONGEST_ROUND) ||
           (steps >= SHORTEST_ROUND &&
            fit->round.recent_fall * (double)steps <= psc_dual_gain(run));
}

/* Stiffer rows speed up the multipliers and slow down the descent. So the tension balances their
 * first-order shares of the gap, neither of which depends on it. */
static double balanced_tension(psc_run *run, double gain) {
    psc_minimiser *fit = psc_fit_of(run);
    double dual_size = run->point.summary.augmented + run->point.objective.dual_size;
    double of_multipliers = 2 * sqrt(gain) * sqrt(dual_size);
    double of_descent = psc_first_order_gap(fit) / BALANCE;
    if (!(of_multipliers > 0))
        return fit->tension;
    fit->imbalance += 0.4 * (psc_clip(log(of_descent / of_multipliers), -4, 4) - fit->imbalance);
    if (fabs(fit->imbalance) < 1) /* a change costs the descent its history */
        return fit->tension;
    double factor = exp(-fit->imbalance);
    fit->imbalance = 0;
    return factor * fit->tension;
}

/* Once the sum has settled, the rows are pulled in ever harder. */
static double next_tension(psc_run *run, double gain) {
    psc_minimiser *fit = psc_fit_of(run);
    double before = fit->tension_before_restoring;
    if (psc_is_restoring(run)) {
        if (before == 0) {
            fit->tension_before_restoring = fit->tension;
            psc_copy(run->workspace.shards.rows, fit->multipliers_before_restoring,
                     run->workspace.w);
        }
        return gain > fit->round.last_gain / 10 ? 3 * fit->tension : fit->tension;
    }
    fit->tension_before_restoring = 0;
    return before > 0 ? before : balanced_tension(run, gain);
}

/* Where no bound forces x to be anything, the default tolerances follow its size. */
void psc_follow_size(psc_run *run, const double *x) {
    psc_minimiser *fit = psc_fit_of(run);
    double size = psc_largest_magnitude(run->space, x);
    if (run->tolerance.follows_start && size > 2 * fit->tolerance_size) {
        fit->tolerance_size = size;
        psc_tolerance_init(&run->tolerance, run->tolerance_options, &run->workspace.shards, x);
    }
}

bool psc_evaluate_again(psc_run *run, int requests) {
    psc_copy(run->space, run->trial.x, run->point.x);
    if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | requests))
        return false;
    psc_swap_points(&run->point, &run->trial);
    return true;
}

/* False if that changed nothing that matters. */
bool psc_next_round(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_objective *objective = &fit->objective;
    bool is_stale = run->point.stamp != run->workspace.evaluations || /* the flux of the kinks */
                    (fit->has_hard_rows && run->point.stamp != run->workspace.w_stamp);
    if (psc_any_rank(run->control, is_stale) && !psc_evaluate_again(run, PSC_KEEP_W))
        return false;
    double gain = psc_dual_gain(run);
    const double *y = psc_is_restoring(run) ? run->workspace.w : psc_best_multipliers(run);
    double tension = psc_clip(next_tension(run, gain), LEAST_TENSION, MOST_TENSION);
    bool is_new = tension != fit->tension;
    if (is_new)
        psc_set_tension(run, tension);
    else
        psc_descent_resume(&fit->descent);
    psc_follow_size(run, run->point.x);
    psc_set_multipliers(run, y);
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        if (psc_has_kinks(a))
            psc_update_variation(&a->variation);
    fit->round = (psc_round){.last_steps = fit->round.steps, .last_gain = is_new ? 0 : gain};
    bool is_idle = psc_hard_rows_are_met(run, &run->point) && gain <= 1e-9 * psc_allowed_gap(run);
    is_idle |= !is_new && gain <= 1e-15 * run->point.summary.augmented;
    return psc_evaluate_again(run, 0) && !is_idle;
}
