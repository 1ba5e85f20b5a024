/* x <- P(x - mu C A^T R violation), with the inverse absolute row sums in R and column sums in C.
 */
#include "methods/method.h"

typedef struct state {
    double *gain, *column_steps;
} state;

static bool init(psc_run *run) {
    state *self = run->state;
    run->evaluator.gain = self->gain =
        psc_take_doubles(&run->arena, run->workspace.shards.rows.length);
    self->column_steps = psc_take_doubles(&run->arena, run->space.length);
    return true;
}

static void start(psc_run *run) {
    state *self = run->state;
    psc_shards *shards = &run->workspace.shards;
    const double *column_sums = psc_absolute_column_sums(run);
    const double *row_sums = psc_absolute_row_sums(run);
    for (int64_t j = 0; j < run->space.length; j++)
        self->column_steps[j] = psc_inverse_or_zero(column_sums[j]);
    for (int64_t i = 0; i < shards->rows.length; i++) {
        double scale = psc_row_scale(&run->evaluator, psc_row_norm(shards->matrix, i));
        self->gain[i] = psc_inverse_or_zero(row_sums[i] * scale * scale);
    }
}

static bool step(psc_run *run) {
    const state *self = run->state;
    psc_add_scaled(run->space, run->trial.x, run->point.x, -run->options->relaxation,
                   self->column_steps, run->point.g);
    psc_domain_project(&run->domain, run->trial.x);
    return psc_accept_trial(run);
}

const psc_method_type psc_sirt = {
    "sirt", PSC_NEEDS_SUMS | PSC_NEEDS_BOX | PSC_OWN_WEIGHTS, sizeof(state), init, start, step};
