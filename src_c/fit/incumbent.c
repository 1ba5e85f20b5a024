#include "fit/incumbent.h"

/* Without hard rows no step raises the sum. */
void psc_note_incumbent(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    const psc_point *point = &run->point;
    if (fit->has_hard_rows && point->summary.guessed == 0 && psc_hard_rows_are_met(run, point) &&
        psc_sum_at(point) < fit->best_sum) {
        fit->best_sum = psc_sum_at(point);
        psc_copy(run->space, fit->best_x, point->x);
    }
}

bool psc_is_refuted(const psc_run *run, double sum) {
    const psc_minimiser *fit = psc_fit_of(run);
    return fit->best_sum + psc_allowed_gap(run, &run->point) + fit->tolerance_worth < sum;
}

bool psc_prefers_incumbent(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    bool is_lost = fit->is_stuck && !psc_hard_rows_are_met(run, &run->point);
    return isfinite(fit->best_sum) && (is_lost || psc_is_refuted(run, psc_sum_at(&run->point)));
}

void psc_return_to_incumbent(psc_run *run) {
    psc_copy(run->space, run->point.x, psc_fit_of(run)->best_x);
    run->point.stamp = -2; /* no evaluation describes it yet */
}
