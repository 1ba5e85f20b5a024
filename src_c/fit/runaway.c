/* A sum that falls for ever. The sum is convex, so a far point with a lower sum shows that it falls
 * all the way there. Once x has grown several times over, it leaps on along its last move. */
#include "fit/fit.h"

#define GROWTH 8
#define LEAP 16
#define FOR_EVER 1e20  /* yardsticks */
#define FAR_OUT 1e14   /* from here on, rounding may stop a descent whose sum still falls */
#define STRAIGHT 1e-10 /* of |x|: how far out there the hard rows may be violated */
#define NO_BOUND 1e19  /* larger bounds stand for none */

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
    psc_copy(run->space, fit->runaway.anchor, run->point.x);
    fit->runaway.anchor_size = fmax(size_of(run), fit->length);
}

static double size_of_sides(psc_values lower, psc_values upper, int64_t i) {
    double low = fabs(psc_at(lower, i)), high = fabs(psc_at(upper, i));
    return fmax(low < NO_BOUND ? low : 0, high < NO_BOUND ? high : 0);
}

/* How far from zero the rows' bounds and the domain's sides reach. */
static double size_of_data(psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    const psc_domain *domain = &run->domain;
    bool is_open = domain->type == &psc_custom_domain;
    double size = 0;
    for (int64_t i = 0; i < matrix->rows; i++)
        size = fmax(size, size_of_sides(run->options->lower, run->options->upper, i) *
                              psc_inverse_or_zero(psc_row_norm(matrix, i)));
    psc_reduce(run->control, NULL, 0, &size, 1);
    for (int64_t j = 0; psc_is_box(domain) && j < run->space.length; j++) {
        size = fmax(size, size_of_sides(domain->lower, domain->upper, j));
        is_open |= psc_at(domain->upper, j) - psc_at(domain->lower, j) >= NO_BOUND;
    }
    return is_open ? fmin(size, NO_BOUND) : INFINITY;
}

void psc_runaway_start(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_runaway *self = &fit->runaway;
    if (self->is_started)
        return;
    self->is_started = true;
    self->start_size = psc_size_of(run->space, run->metric, run->point.x, run->point.summary.work);
    self->yardstick = INFINITY;
    if (!can_fall_for_ever(fit))
        return;
    double *step = run->trial.x;
    psc_multiply(run->space, step, 1, run->metric.inverse, run->point.g);
    double of_step = psc_scaled_norm(run->space, run->metric.inverse, step);
    self->yardstick = fmax(fmax(fit->length, of_step), size_of_data(run));
    set_anchor(run);
}

static bool leap(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_combine(run->space, run->trial.x, 1 + LEAP, run->point.x, -LEAP, fit->runaway.anchor);
    psc_domain_project(&run->domain, run->trial.x);
    if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS) ||
        !psc_is_finite(&run->trial) || !(psc_value_of(&run->trial) < psc_value_of(&run->point)))
        return false;
    psc_swap_points(&run->point, &run->trial);
    psc_descent_resume(&fit->descent);
    return true;
}

void psc_follow_runaway(psc_run *run) {
    const psc_runaway *self = &psc_fit_of(run)->runaway;
    if (!can_fall_for_ever(psc_fit_of(run)) || run->control->halt ||
        size_of(run) < GROWTH * self->anchor_size)
        return;
    while (size_of(run) < FOR_EVER * self->yardstick && leap(run))
        psc_poll(run->control);
    set_anchor(run);
}

/* The anchor is never far behind, and spares most calls a sweep. */
static bool is_beyond(const psc_run *run, double yardsticks) {
    const psc_runaway *self = &psc_fit_of(run)->runaway;
    double size = yardsticks * self->yardstick;
    return self->is_started && GROWTH * self->anchor_size >= size && size_of(run) >= size;
}

bool psc_is_far_out(const psc_run *run) {
    return is_beyond(run, FAR_OUT);
}

/* Rows that are too soft yet can let x far out for a while. */
static bool keeps_to_hard_rows(const psc_run *run) {
    double norm = run->workspace.shards.matrix->largest_norm;
    return !psc_fit_of(run)->has_hard_rows ||
           run->point.summary.excess <= STRAIGHT * norm * size_of(run);
}

bool psc_has_run_away(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    bool is_stopped = fit->is_stuck && !fit->outlook.is_final;
    return fit->runaway.is_certain ||
           (is_beyond(run, is_stopped ? FAR_OUT : FOR_EVER) && keeps_to_hard_rows(run));
}
