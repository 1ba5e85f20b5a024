/* The constant step of Theorem 5.1. */
#include "methods/method.h"

typedef struct state {
    psc_spectrum spectrum;
    double step;
} state;

static bool init(psc_run *run) {
    state *self = run->state;
    self->step = run->options->step;
    if (self->step == 0)
        psc_spectrum_init(&self->spectrum, run->workspace.shards.matrix, &run->arena);
    return true;
}

static bool step(psc_run *run) {
    state *self = run->state;
    if (self->step == 0)
        self->step = psc_inverse_or_zero(
            psc_largest_eigenvalue(&self->spectrum, &run->evaluator, run->memo));
    return self->step > 0 && !run->control->halt && psc_paper_step(run, self->step);
}

const psc_method_type psc_cq = {"cq", 0, sizeof(state), init, NULL, step};
