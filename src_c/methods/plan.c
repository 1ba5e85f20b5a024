#include "methods/plan.h"

/* With falls that shrink by exp(-rate) a step, the rest is fall exp(-rate steps) / rate. */
static double forecast(const psc_outlook *self, double fall, double value) {
    double rate = log(self->last_fall / fall) / (double)self->period;
    double most = PSC_LONGEST_OUTLOOK * (double)self->steps;
    if (!(rate > 0))
        return fall > 0 ? most : 0;
    return psc_clip(log(fall / (rate * PSC_OUTLOOK_ACCURACY * fabs(value) + DBL_MIN)) / rate, 0,
                    most);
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
    double step = psc_pass_cost(run) + cost_of_sweeps(run),
           spent = psc_run_cost(run) - run->side_cost;
    double recent = fmin(step, spent / fmax((double)run->iteration, 1));
    return fmax(fmax(usual_steps * step, self->steps_to_come * recent), spent);
}
