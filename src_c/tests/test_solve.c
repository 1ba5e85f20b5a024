/* Answers, through every method, domain and storage type. */
#include "fixture.h"

/* x = 0 and x = 2 cannot both hold: the least penalty is 1, at x = 1. */
static void hand_computed_conflict(void) {
    const int32_t starts[] = {0, 1, 2}, indices[] = {0, 0};
    const double values[] = {1, 1}, bounds[] = {0, 2};
    double x;
    psc_problem problem;
    psc_options options;
    psc_result result;
    psc_problem_defaults(&problem, sizeof problem);
    psc_options_defaults(&options, sizeof options);
    psc_result_defaults(&result, sizeof result);
    problem.rows = problem.nonzeros = 2, problem.columns = 1;
    problem.row_starts = starts, problem.indices = indices, problem.values = values;
    options.lower.each = options.upper.each = bounds;
    result.x = &x;
    CHECK(psc_solve_once(&problem, &options, &result) == PSC_OK);
    CHECK(result.status == PSC_INFEASIBLE && result.has_certificate);
    CHECK(fabs(x - 1) < 0.01 && fabs(result.penalty - 1) < 1e-4);
}

static void check_combination(psc_method method, psc_domain_kind domain, bool feasible) {
    fixture *f = fixture_new(SMALL, feasible);
    use_domain(f, domain);
    f->options.method = method;
    f->options.max_iter = 20000;
    psc_error error = solve(f);
    if (error) {
        CHECK(error == PSC_ERROR_UNSUPPORTED && domain != PSC_DOMAIN_BOX);
        CHECK(method >= PSC_METHOD_SIRT);
    } else {
        check_result(f, feasible);
        if (feasible || method == PSC_METHOD_AUTO)
            CHECK(f->result.status == (feasible ? PSC_FEASIBLE : PSC_INFEASIBLE));
    }
    fixture_free(f);
}

static void every_method_and_domain(void) {
    for (int method = 0; method < METHODS; method++)
        for (int domain = 0; domain < DOMAINS; domain++)
            for (int feasible = 0; feasible < 2; feasible++)
                check_combination((psc_method)method, (psc_domain_kind)domain, feasible);
}

static void every_weight(void) {
    for (int weights = 0; weights < WEIGHTS; weights++)
        for (int feasible = 0; feasible < 2; feasible++) {
            fixture *f = fixture_new(SMALL, feasible);
            use_weights(f, (psc_weights_kind)weights);
            CHECK(solve(f) == PSC_OK);
            check_result(f, feasible);
            CHECK(!feasible || f->result.status == PSC_FEASIBLE);
            fixture_free(f);
        }
}

static int64_t *widen(const int32_t *narrow, int64_t count) {
    int64_t *wide = allocate(count, sizeof *wide);
    for (int64_t k = 0; k < count; k++)
        wide[k] = narrow[k];
    return wide;
}

static void storage_does_not_change_the_answer(shape size, bool feasible) {
    fixture *plain = fixture_new(size, feasible), *f = fixture_new(size, feasible);
    psc_problem *problem = &f->problem;
    int64_t *starts = widen(f->starts, problem->rows + 1);
    int64_t *indices = widen(f->indices, problem->nonzeros);
    float *values = allocate(problem->nonzeros, sizeof *values);
    for (int64_t k = 0; k < problem->nonzeros; k++)
        values[k] = (float)f->values[k];
    CHECK(solve(plain) == PSC_OK);
    CHECK(plain->result.status == (feasible ? PSC_FEASIBLE : PSC_INFEASIBLE));
    check_result(plain, feasible);
    for (int types = 1; types < 8; types++) {
        problem->row_start_type = types & 1 ? PSC_INT64 : PSC_INT32;
        problem->row_starts = types & 1 ? (void *)starts : f->starts;
        problem->index_type = types & 2 ? PSC_INT64 : PSC_INT32;
        problem->indices = types & 2 ? (void *)indices : f->indices;
        problem->value_type = types & 4 ? PSC_FLOAT32 : PSC_FLOAT64;
        problem->values = types & 4 ? (void *)values : f->values;
        CHECK(solve(f) == PSC_OK && same_answer(f, plain));
    }
    free(starts), free(indices), free(values);
    fixture_free(plain), fixture_free(f);
}

static void unsorted_rows_are_sorted_on_a_copy(void) {
    fixture *sorted = fixture_new(SMALL, true), *f = fixture_new(SMALL, true);
    reverse_rows(f);
    CHECK(solve(sorted) == PSC_OK && solve(f) == PSC_OK && same_answer(f, sorted));
    CHECK(f->indices[0] > f->indices[1]);
    fixture_free(sorted), fixture_free(f);
}

/* Nearly parallel columns, where quasi-Newton steps are slow and the later stages take over. */
static void ill_conditioned(bool feasible) {
    fixture *f = fixture_new((shape){40, 24, 24}, true);
    for (int i = 0; i < 40; i++) {
        double product = 0;
        for (int j = 0; j < 24; j++)
            product += (f->values[24 * i + j] = pow(i / 39.0, j)) * f->planted[j];
        f->lower[i] = f->upper[i] = product + (feasible ? 0 : 0.01 * (i % 2));
    }
    f->options.atol = f->options.rtol = 1e-10;
    CHECK(solve(f) == PSC_OK);
    CHECK(f->result.status == (feasible ? PSC_FEASIBLE : PSC_INFEASIBLE));
    check_result(f, feasible);
    fixture_free(f);
}

static void a_copy_borrows_nothing(void) {
    fixture *gone = fixture_new(SMALL, true), *f = fixture_new(SMALL, true);
    psc_solver *solver;
    gone->problem.copy = 1;
    CHECK(psc_create(&gone->problem, &solver, NULL) == PSC_OK && !psc_warning(solver));
    fixture_free(gone);
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_OK);
    CHECK(f->result.status == PSC_FEASIBLE && f->result.iterations > 0);
    check_result(f, true);

    f->options.x0 = f->result.x;
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_OK);
    CHECK(f->result.status == PSC_FEASIBLE && f->result.iterations == 0);
    psc_free(solver);
    fixture_free(f);
}

static void no_rows(void) {
    fixture *f = fixture_new(SMALL, true);
    use_rows(f, 0, 0);
    f->problem.indices = f->problem.values = NULL;
    f->options.box_lower.all = 0.5;
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_FEASIBLE && f->result.x[0] == 0.5);
    fixture_free(f);
}

static void projection(void) {
    double x[] = {3, 4};
    psc_options options;
    psc_options_defaults(&options, sizeof options);
    options.domain = PSC_DOMAIN_BALL;
    CHECK(psc_project(&options, 2, x, NULL) == PSC_OK);
    CHECK(fabs(x[0] - 0.6) < 1e-14 && fabs(x[1] - 0.8) < 1e-14);
}

int main(void) {
    printf("%s kernels, %d threads\n", psc_kernels_name(), psc_default_threads());
    hand_computed_conflict();
    every_method_and_domain();
    every_weight();
    for (int feasible = 0; feasible < 2; feasible++) {
        storage_does_not_change_the_answer(SMALL, feasible);
        storage_does_not_change_the_answer(LARGE, feasible);
        ill_conditioned(feasible);
    }
    unsorted_rows_are_sorted_on_a_copy();
    a_copy_borrows_nothing();
    no_rows();
    projection();
}
