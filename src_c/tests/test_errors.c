/* Bad input gets the right error and a message that names the cause. */
#include "fixture.h"

/* Runs `spoil` on a good problem `f`. The call must fail, with `word` in its message. */
#define REFUSED(size, spoil, error, word)                                                          \
    do {                                                                                           \
        fixture *f = fixture_new(size, true);                                                      \
        spoil;                                                                                     \
        CHECK(solve(f) == (error));                                                                \
        CHECK(f->result.status == PSC_UNSOLVED && strstr(f->result.message, word));                \
        fixture_free(f);                                                                           \
    } while (0)

static void malformed_csr(shape size) {
    const int last = size.rows * size.per_row - 1;
    REFUSED(size, f->starts[0] = 1, PSC_ERROR_MATRIX, "indptr[0]");
    REFUSED(size, f->starts[3] = -1, PSC_ERROR_MATRIX, "row 2");
    REFUSED(size, f->starts[3] = INT32_MAX, PSC_ERROR_MATRIX, "row 3");
    REFUSED(size, f->starts[size.rows]++, PSC_ERROR_MATRIX, "ends");
    REFUSED(size, f->problem.nonzeros--, PSC_ERROR_MATRIX, "ends");
    REFUSED(size, f->problem.nonzeros = -1, PSC_ERROR_MATRIX, "nonzeros");
    REFUSED(size, f->problem.rows = -1, PSC_ERROR_MATRIX, "shape");
    REFUSED(size, f->problem.columns = INT64_MAX, PSC_ERROR_MATRIX, "shape");
    REFUSED(size, f->problem.columns = 0, PSC_ERROR_MATRIX, "out of range");
    REFUSED(size, f->indices[0] = -1, PSC_ERROR_MATRIX, "row 0");
    REFUSED(size, f->indices[1] = INT32_MIN, PSC_ERROR_MATRIX, "row 0");
    REFUSED(size, f->indices[1] = INT32_MAX, PSC_ERROR_MATRIX, "row 0");
    REFUSED(size, f->indices[last] = size.columns, PSC_ERROR_MATRIX, "out of range");
    REFUSED(size, f->values[last] = NAN, PSC_ERROR_MATRIX, "NaN");
    REFUSED(size, f->values[0] = -INFINITY, PSC_ERROR_MATRIX, "infinite");
    REFUSED(size, (reverse_rows(f), f->values[5] = NAN), PSC_ERROR_MATRIX, "NaN");
    REFUSED(size, f->problem.index_type = (psc_index_type)2, PSC_ERROR_ARGUMENT, "index type");
    REFUSED(size, f->problem.value_type = (psc_value_type)2, PSC_ERROR_ARGUMENT, "value type");
}

static void missing_fields(void) {
    REFUSED(SMALL, f->problem.row_starts = NULL, PSC_ERROR_NULL, "row_starts");
    REFUSED(SMALL, f->problem.indices = NULL, PSC_ERROR_NULL, "indices");
    REFUSED(SMALL, f->problem.values = NULL, PSC_ERROR_NULL, "values");
    REFUSED(SMALL, (use_operator(f), f->problem.adjoint = NULL), PSC_ERROR_NULL, "adjoint");
    REFUSED(SMALL, (free(f->result.x), f->result.x = NULL), PSC_ERROR_NULL, "x is NULL");
    REFUSED(SMALL, f->options.domain = PSC_DOMAIN_CUSTOM, PSC_ERROR_NULL, "project");
    REFUSED(SMALL, f->options.weights = PSC_WEIGHTS_CUSTOM, PSC_ERROR_NULL, "weigh");
    REFUSED(SMALL, f->options.objective = PSC_OBJECTIVE_CUSTOM, PSC_ERROR_NULL, "evaluate");
}

static void bad_options(void) {
    const psc_error bad = PSC_ERROR_ARGUMENT;
    REFUSED(SMALL, f->lower[7] = NAN, bad, "7");
    REFUSED(SMALL, f->lower[7] = f->upper[7] + 1, bad, "7");
    REFUSED(SMALL, (f->planted[2] = NAN, f->options.x0 = f->planted), bad, "x0[2]");
    REFUSED(SMALL, f->options.box_lower.all = 2, bad, "lower");
    REFUSED(SMALL, f->options.method = (psc_method)99, bad, "method");
    REFUSED(SMALL, f->options.domain = (psc_domain_kind)99, bad, "domain");
    REFUSED(SMALL, f->options.weights = (psc_weights_kind)99, bad, "weights");
    REFUSED(SMALL, f->options.objective = (psc_objective_kind)99, bad, "objective");
    REFUSED(SMALL, f->options.relaxation = 2, bad, "relaxation");
    REFUSED(SMALL, f->options.atol = NAN, bad, "atol");
    REFUSED(SMALL, f->options.max_iter = -1, bad, "max_iter");
    REFUSED(SMALL, f->options.time_limit = NAN, bad, "time_limit");
    REFUSED(SMALL, f->options.threads = -1, bad, "threads");
    REFUSED(SMALL, f->problem.threads = INT32_MAX, bad, "threads");
    REFUSED(SMALL, (use_domain(f, PSC_DOMAIN_BALL), f->options.ball_radius = -1), bad, "radius");
    REFUSED(SMALL, f->options.objective = PSC_OBJECTIVE_TOTAL_VARIATION, bad, "shape");
    REFUSED(SMALL, f->options.step = 1, PSC_ERROR_UNSUPPORTED, "step");
}

static void null_arguments(void) {
    fixture *f = fixture_new(SMALL, true);
    char message[PSC_MESSAGE_SIZE];
    psc_solver *solver = (psc_solver *)f;
    CHECK(psc_create(NULL, &solver, message) == PSC_ERROR_NULL && !solver);
    CHECK(strstr(message, "problem"));
    CHECK(psc_create(&f->problem, NULL, NULL) == PSC_ERROR_NULL);
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    CHECK(psc_solve(NULL, &f->options, &f->result) == PSC_ERROR_NULL);
    CHECK(psc_solve(solver, NULL, &f->result) == PSC_ERROR_NULL);
    CHECK(psc_solve(solver, &f->options, NULL) == PSC_ERROR_NULL);
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_OK);
    CHECK(psc_solve_once(NULL, &f->options, &f->result) == PSC_ERROR_NULL);
    CHECK(f->result.status == PSC_UNSOLVED);
    CHECK(psc_solve_once(&f->problem, NULL, &f->result) == PSC_ERROR_NULL);
    CHECK(psc_solve_once(&f->problem, &f->options, NULL) == PSC_ERROR_NULL);
    CHECK(psc_solve_once(NULL, NULL, NULL) == PSC_ERROR_NULL);
    CHECK(psc_project(NULL, 1, f->result.x, message) == PSC_ERROR_NULL);
    CHECK(psc_project(&f->options, 1, NULL, NULL) == PSC_ERROR_NULL);
    CHECK(psc_warning(NULL) == NULL);
    psc_problem_defaults(NULL, sizeof(psc_problem));
    psc_options_defaults(NULL, sizeof(psc_options));
    psc_result_defaults(NULL, sizeof(psc_result));
    psc_free(NULL);
    psc_free(solver);
    fixture_free(f);
}

static void edited_matrix(void) {
    fixture *f = fixture_new(SMALL, true);
    psc_solver *solver;
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    f->values[0] += 1;
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_ERROR_MATRIX);
    psc_free(solver);
    fixture_free(f);
}

static void every_code_has_its_own_words(void) {
    for (int a = 0; a <= PSC_ERROR_PEER + 1; a++)
        for (int b = 0; b < a; b++)
            CHECK(strcmp(psc_error_message((psc_error)a), psc_error_message((psc_error)b)));
    for (int a = 0; a <= PSC_STALLED; a++)
        for (int b = 0; b < a; b++)
            CHECK(strcmp(psc_status_name((psc_status)a), psc_status_name((psc_status)b)));
    CHECK(psc_status_name((psc_status)-1) && psc_error_message((psc_error)-1));
}

int main(void) {
    malformed_csr(SMALL);
    malformed_csr(LARGE);
    missing_fields();
    bad_options();
    null_arguments();
    edited_matrix();
    every_code_has_its_own_words();
}
