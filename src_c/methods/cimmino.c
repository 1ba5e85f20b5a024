/* Equation (10): the average of the projections onto the rows, with weights that sum to one. */
#include "methods/method.h"

typedef struct state {
    double *gain;
    double step;
} state;

static bool init(psc_run *run) {
    state *self = run->state;
    if (run->options->weights != PSC_WEIGHTS_LINEAR)
        return psc_fail(
            run->control, PSC_ERROR_UNSUPPORTED,
            "method: 'cimmino' averages projections, so its weights must be linear; use 'cq'");
    if (!run->options->normalize)
        run->evaluator.gain = self->gain =
            psc_take_doubles(&run->arena, run->workspace.shards.rows.length);
    return true;
}

static void start(psc_run *run) {
    state *self = run->state;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double total = 0;
    for (int64_t i = 0; i < matrix->rows; i++) {
        total += psc_at(run->options->weight_scale, i);
        if (self->gain)
            self->gain[i] = psc_inverse_or_zero(matrix->row_norms[i] * matrix->row_norms[i]);
    }
    psc_reduce(run->control, &total, 1, NULL, 0);
    self->step = psc_inverse_or_zero(total);
}

static bool step(psc_run *run) {
    return psc_paper_step(run, ((state *)run->state)->step);
}

const psc_method_type psc_cimmino = {"cimmino", PSC_NEEDS_ROWS, sizeof(state), init, start, step};
