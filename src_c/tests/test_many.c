/* psc_fit_many against single fits: the reduction, ordinary fits on threads, errors and limits. */
#include "fixture.h"

enum { PROBLEMS = 12 };

/* Rows that conflict. They are equations, but for a band in each odd problem. */
static psc_many many_new(const fixture *f, int count, double band) {
    const int rows = f->shape.rows;
    double *lower = allocate(count * rows, sizeof *lower);
    double *upper = allocate(count * rows, sizeof *upper);
    for (int k = 0; k < count; k++)
        for (int i = 0; i < rows; i++) {
            lower[k * rows + i] = sin(1.0 + i * (k + 1)) + 0.1 * k;
            upper[k * rows + i] = lower[k * rows + i] + k % 2 * band;
        }
    psc_many many;
    psc_many_defaults(&many, sizeof many);
    many.count = count;
    many.lower = lower;
    many.upper = upper;
    many.x = allocate(count * f->shape.columns, sizeof *many.x);
    many.status = allocate(count, sizeof *many.status);
    many.objective = allocate(count, sizeof *many.objective);
    return many;
}

static void many_free(psc_many many) {
    free((void *)(uintptr_t)many.lower);
    free((void *)(uintptr_t)many.upper);
    free(many.x);
    free(many.status);
    free(many.objective);
}

static psc_solver *solver_of(const fixture *f) {
    psc_solver *solver;
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    return solver;
}

static void check_against_single_fits(fixture *f, psc_solver *solver, const psc_many *many) {
    psc_options options = f->options;
    for (int k = 0; k < many->count; k++) {
        options.lower.each = many->lower + k * f->shape.rows;
        options.upper.each = many->upper + k * f->shape.rows;
        CHECK(psc_fit(solver, &options, &f->result) == PSC_OK);
        CHECK(many->status[k] == PSC_OPTIMAL && f->result.status == PSC_OPTIMAL);
        CHECK(fabs(many->objective[k] - f->result.objective) <= 2e-4 * f->result.objective);
    }
}

static void test_answers(shape size, int count, psc_domain_kind domain) {
    fixture *f = fixture_new(size, true);
    use_domain(f, domain);
    psc_solver *solver = solver_of(f);
    psc_many alone = many_new(f, count, 0.1), shared = many_new(f, count, 0.1);
    f->options.threads = 3;
    CHECK(psc_fit_many(solver, &f->options, &shared) == PSC_OK);
    check_against_single_fits(f, solver, &shared); /* these may pack the matrix */
    f->options.threads = 1;
    CHECK(psc_fit_many(solver, &f->options, &alone) == PSC_OK);
    CHECK(!memcmp(alone.x, shared.x, (size_t)(count * size.columns) * sizeof *alone.x));
    many_free(alone);
    many_free(shared);
    psc_free(solver);
    fixture_free(f);
}

static int cancel_after(void *calls_left) {
    return --*(int *)calls_left < 0;
}

static void test_errors_and_cancel(void) {
    fixture *f = fixture_new(SMALL, true);
    psc_solver *solver = solver_of(f);
    psc_many many = many_new(f, PROBLEMS, 0), broken = many;
    CHECK(psc_fit_many(solver, &f->options, NULL) == PSC_ERROR_NULL);
    CHECK(psc_fit_many(solver, NULL, &many) == PSC_ERROR_NULL);
    CHECK(psc_fit_many(NULL, &f->options, &many) == PSC_ERROR_NULL);
    broken.x = NULL;
    CHECK(psc_fit_many(solver, &f->options, &broken) == PSC_ERROR_NULL);
    broken.count = -1;
    CHECK(psc_fit_many(solver, &f->options, &broken) == PSC_ERROR_ARGUMENT);
    broken = many;
    broken.objective = NULL;
    CHECK(psc_fit_many(solver, &f->options, &broken) == PSC_OK && many.status[0] == PSC_OPTIMAL);

    int calls_left = f->shape.columns * 2 + 4; /* the preparation asks twice a column */
    f->options.threads = 1;
    f->options.cancel = cancel_after;
    f->options.cancel_context = &calls_left;
    CHECK(psc_fit_many(solver, &f->options, &many) == PSC_OK);
    CHECK(many.status[0] == PSC_OPTIMAL && many.status[PROBLEMS - 1] == PSC_STOPPED);
    CHECK(isnan(many.objective[PROBLEMS - 1]) && calls_left == -1);

    ((double *)(uintptr_t)many.upper)[7 * f->shape.rows + 2] = NAN;
    CHECK(psc_fit_many(solver, &f->options, &many) == PSC_ERROR_ARGUMENT);
    CHECK(strstr(many.message, "problem 7: upper[2] is NaN") && many.status[0] == PSC_UNSOLVED);
    many_free(many);
    psc_free(solver);
    fixture_free(f);
}

int main(void) {
    for (int domain = 0; domain < DOMAINS; domain++)
        test_answers(SMALL, PROBLEMS, (psc_domain_kind)domain);
    test_answers(LARGE, 3, PSC_DOMAIN_BALL);
    test_errors_and_cancel();
    return 0;
}
