/* Progress, cancellation, and callbacks that fail. */
#include "fixture.h"

typedef struct observer {
    int64_t calls, stop_at;
    double x[12];
} observer;

static int observe(void *context, const psc_progress *progress) {
    observer *self = context;
    CHECK(progress->size == sizeof *progress && progress->iteration == self->calls++);
    memcpy(self->x, progress->x, sizeof self->x);
    return progress->iteration == self->stop_at;
}

static void progress(int64_t stop_at) {
    fixture *unobserved = fixture_new(SMALL, true), *f = fixture_new(SMALL, true);
    observer seen = {.stop_at = stop_at};
    f->options.progress = observe;
    f->options.progress_context = &seen;
    CHECK(solve(unobserved) == PSC_OK && solve(f) == PSC_OK);
    CHECK(seen.calls == f->result.iterations + 1);
    CHECK(memcmp(seen.x, f->result.x, sizeof seen.x) == 0);
    CHECK(stop_at < 0 ? same_answer(f, unobserved)
                      : f->result.status == PSC_STOPPED && f->result.iterations == stop_at);
    fixture_free(unobserved), fixture_free(f);
}

static int count_down(void *calls_left) {
    return --*(int *)calls_left <= 0;
}

static void cancellation(psc_method method) {
    for (int calls = 1; calls < 4; calls++) {
        fixture *f = fixture_new(SMALL, true);
        int calls_left = calls;
        f->options.method = method;
        f->options.cancel = count_down;
        f->options.cancel_context = &calls_left;
        CHECK(solve(f) == PSC_OK && f->result.status == PSC_STOPPED && calls_left == 0);
        check_result(f, true);
        fixture_free(f);
    }
}

/* Stands before all of a fixture's callbacks, and spoils one call: by its code, or with a NaN. */
typedef struct saboteur {
    fixture honest;
    int calls_left;
    bool with_nan;
} saboteur;

static int maybe_spoil(saboteur *self, double *out) {
    if (--self->calls_left != 0)
        return 0;
    if (self->with_nan)
        out[0] = NAN;
    return !self->with_nan;
}

static int forward(void *context, const double *in, double *out) {
    saboteur *self = context;
    return self->honest.problem.forward(&self->honest, in, out) || maybe_spoil(self, out);
}

static int adjoint(void *context, const double *in, double *out) {
    saboteur *self = context;
    return self->honest.problem.adjoint(&self->honest, in, out) || maybe_spoil(self, out);
}

static int weigh(void *context, const double *in, double *out) {
    saboteur *self = context;
    return self->honest.options.weigh(&self->honest, in, out) || maybe_spoil(self, out);
}

static int project(void *context, double *x) {
    saboteur *self = context;
    return self->honest.options.project(&self->honest, x) || maybe_spoil(self, x);
}

static int evaluate(void *context, const double *x, double *value, double *gradient) {
    saboteur *self = context;
    return self->honest.options.evaluate(&self->honest, x, value, gradient) ||
           maybe_spoil(self, gradient);
}

static void each_call_fails_in_turn(psc_weights_kind weights, psc_objective_kind objective,
                                    bool with_nan) {
    fixture *f = fixture_new(SMALL, false);
    use_operator(f);
    use_domain(f, PSC_DOMAIN_CUSTOM);
    use_weights(f, weights);
    use_objective(f, objective);
    saboteur self = {*f, 0, with_nan};
    f->problem.forward = forward, f->problem.adjoint = adjoint, f->options.project = project;
    f->options.weigh = f->options.weigh ? weigh : NULL;
    f->options.evaluate = f->options.evaluate ? evaluate : NULL;
    f->problem.operator_context = f->options.project_context = &self;
    f->options.weigh_context = f->options.evaluate_context = &self;
    f->options.max_iter = 8;
    for (int call = 1; self.calls_left <= 0; call++) {
        self.calls_left = call;
        psc_error error = solve(f);
        CHECK(error == (self.calls_left > 0 ? PSC_OK : PSC_ERROR_CALLBACK));
        CHECK(!error || (f->result.status == PSC_UNSOLVED && f->result.message[0]));
        CHECK(self.calls_left >= 0); /* nothing is called after a failure */
    }
    fixture_free(f);
}

static int solve_again(void *solver) {
    fixture *f = fixture_new(SMALL, true);
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_ERROR_BUSY);
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_FEASIBLE);
    fixture_free(f);
    return 1;
}

static void a_callback_may_use_any_solver_but_its_own(void) {
    fixture *f = fixture_new(SMALL, true);
    psc_solver *solver;
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    f->options.cancel = solve_again;
    f->options.cancel_context = solver;
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_OK && f->result.status == PSC_STOPPED);
    f->options.cancel = NULL;
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_OK && f->result.status == PSC_FEASIBLE);
    psc_free(solver);
    fixture_free(f);
}

int main(void) {
    progress(-1);
    progress(0);
    progress(2);
    for (int method = 0; method < METHODS; method++)
        cancellation((psc_method)method);
    for (int with_nan = 0; with_nan < 2; with_nan++) {
        each_call_fails_in_turn(PSC_WEIGHTS_LINEAR, PSC_OBJECTIVE_NONE, with_nan);
        each_call_fails_in_turn(PSC_WEIGHTS_CUSTOM, PSC_OBJECTIVE_CUSTOM, with_nan);
    }
    a_callback_may_use_any_solver_but_its_own();
}
