#include "fit/orthant.h"

#include "objectives/l1.h"

void psc_orthant_init(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (!psc_has_term(&fit->objective, PSC_TERM_L1))
        return;
    double **room[] = {&fit->orthant_sides[0], &fit->orthant_sides[1]};
    for (int k = 0; k < PSC_COUNT(room); k++)
        *room[k] = psc_take_doubles(&run->arena, run->space.length);
    if (!psc_is_box(&run->domain)) {
        PSC_FOR_EACH_TERM (a, &fit->objective, PSC_TERM_L1)
            a->stiffness = fit->kink_stiffness = fit->orthant_sides[0];
        return;
    }
    fit->orthant = run->domain;
    fit->orthant.lower.each = fit->orthant_sides[0];
    fit->orthant.upper.each = fit->orthant_sides[1];
    fit->descent.domain = &fit->orthant;
}

/* The jump of the slope is no curvature, so the descent's last gradient makes it too. */
static void orthant_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_run *run = context;
    const psc_minimiser *fit = psc_fit_of(run);
    const double *x = run->point.x;
    (void)totals;
    for (int64_t j = begin; j < end; j++) {
        psc_kink kink = psc_nearest_kink(&fit->objective, x, j);
        double lower = psc_at(run->domain.lower, j), upper = psc_at(run->domain.upper, j);
        bool goes_down = x[j] == upper || (x[j] > lower && run->point.g[j] > kink.slope);
        double side = goes_down ? -1 : 1;
        double jump = kink.place == x[j] ? side * kink.weight - kink.slope : 0;
        run->point.g[j] += jump;
        fit->descent.old_reduced[j] = fit->descent.has_old ? fit->descent.old_reduced[j] + jump : 0;
        PSC_FOR_EACH_TERM (a, &fit->objective, PSC_TERM_L1) {
            double place = psc_at(a->term.point, j);
            bool is_above = x[j] == place ? side > 0 : x[j] > place;
            a->multipliers[j] = is_above ? 1 : -1;
            lower = is_above && psc_at(a->term.weight, j) > 0 ? psc_max(lower, place) : lower;
            upper = !is_above && psc_at(a->term.weight, j) > 0 ? psc_min(upper, place) : upper;
        }
        fit->orthant_sides[0][j] = lower;
        fit->orthant_sides[1][j] = upper;
    }
}

void psc_choose_orthant(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (fit->descent.domain == &fit->orthant)
        psc_sweep(run->space.threads, run->space.length, orthant_chunk, run);
}

void psc_snap_to_kinks(psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    if (!psc_has_term(&fit->objective, PSC_TERM_L1) || !psc_is_optimal(run))
        return;
    double dust = STRAIGHT * psc_size_at(run, &run->point);
    for (int64_t j = 0; j < run->space.length; j++) {
        psc_kink kink = psc_nearest_kink(&fit->objective, run->point.x, j);
        bool is_held = fabs(kink.slope) < kink.weight || fabs(run->point.x[j] - kink.place) * run->metric.scale[j] <= dust;
        run->trial.x[j] = is_held && kink.weight > 0 ? kink.place : run->point.x[j];
    }
    if (psc_distance(run->space, run->trial.x, run->point.x) == 0)
        return;
    psc_domain_mend(&run->domain, run->trial.x);
    if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS))
        return;
    psc_swap_points(&run->point, &run->trial);
    if (!psc_is_finite(&run->point) || !psc_is_optimal(run))
        psc_swap_points(&run->point, &run->trial);
}
