#include "methods/plan.h"

/* Falls shrink by exp(-rate) a step, and the rest is about fall / rate. The rate stays in a
 * well-conditioned descent, and goes as 1 / steps in others; here it goes as 1 / sqrt(steps). */
static double forecast(const psc_outlook *self, double fall, double value) {
    double rate = log(self->last_fall / fall) / (double)self->period, steps = (double)self->steps;
    if (!(rate > 0))
        return self->steps_to_come;
    double e_folds = log(fall / (rate * PSC_OUTLOOK_ACCURACY * fabs(value) + DBL_MIN));
    return steps * fmin(pow(1 + fmax(e_folds, 0) / (2 * rate * steps), 2) - 1, PSC_LONGEST_OUTLOOK);
}

void psc_watch_descent(psc_outlook *self, double fall, double value) {
    self->period_end = psc_max_count(
        self->period_end, self->period = psc_max_count(self->period, PSC_SHORTEST_PERIOD));
    self->fallen += fall;
    if (++self->steps < self->period_end)
        return;
    double mean = self->fallen / (double)self->period;
    self->steps_to_come = self->last_fall > 0 && mean > 0 ? forecast(self, mean, value) : 0;
    self->last_fall = mean;
    self->fallen = 0;
    self->period = psc_max_count(self->steps / 4, PSC_SHORTEST_PERIOD);
    self->period_end += self->period;
}

double psc_pass_cost(const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    return 4 * psc_entries_of(matrix, (double)matrix->rows) *
           (psc_is_operator(matrix) ? 1 : matrix->entry_cost);
}

static double cost_of_sweeps(const psc_run *run) {
    return PSC_COLUMN_COST * (double)run->space.length +
           PSC_ROW_COST * (double)run->workspace.shards.rows.length;
}

double psc_run_cost(const psc_run *run) {
    return psc_pass_cost(run) * run->workspace.shards.passes +
           (double)run->iteration * cost_of_sweeps(run);
}

void psc_count_cost(psc_run *run, double cost) {
    run->side_cost += cost;
    run->workspace.shards.passes += cost * psc_inverse_or_zero(psc_pass_cost(run));
}

/* Screening makes passes cheaper as a run goes on. */
double psc_descent_budget(const psc_outlook *self, const psc_run *run, double usual_steps) {
    double step = psc_pass_cost(run) + cost_of_sweeps(run), spent = psc_descent_cost(run);
    double recent = fmin(step, spent / fmax((double)run->iteration, 1));
    return fmax(fmax(usual_steps * step, self->steps_to_come * recent), spent);
}
