/* A user's program for release 0.1.0. It calls every function, and knows the answers by hand.
 *
 * The rows are x + y >= 4, x <= 1 and y <= 2. Each misses by 1/3 at the least penalty. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "include/psc.h"

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))
#define NEAR(a, b) (fabs((a) - (b)) < 1e-3)

enum { MARGIN = 512, UNTOUCHED = 0xa5 };
static const int32_t starts[] = {0, 2, 3, 4}, indices[] = {0, 1, 0, 1};
static const double values[] = {1, 1, 1, 1};
static const double lower[] = {4, -INFINITY, -INFINITY}, upper[] = {INFINITY, 1, 2};

/* A newer library must neither write past these structs, nor take what follows for its fields. */
static struct {
    psc_problem problem;
    unsigned char after_problem[MARGIN];
    psc_options options;
    unsigned char after_options[MARGIN];
    psc_result result;
    unsigned char after_result[MARGIN];
} memory;
static psc_problem *const problem = &memory.problem;
static psc_options *const options = &memory.options;
static psc_result *const result = &memory.result;
static double x[2], violation[3], certificate[3];

static void reset(void) {
    memset(&memory, UNTOUCHED, sizeof memory);
    psc_problem_defaults(problem, sizeof *problem);
    psc_options_defaults(options, sizeof *options);
    psc_result_defaults(result, sizeof *result);
    problem->rows = 3, problem->columns = 2, problem->nonzeros = 4;
    problem->row_starts = starts, problem->indices = indices, problem->values = values;
    options->lower.each = lower, options->upper.each = upper;
    result->x = x, result->violation = violation, result->certificate = certificate;
}

static psc_error solve(void) {
    psc_error error = psc_solve_once(problem, options, result);
    for (int k = 0; k < MARGIN; k++)
        CHECK(memory.after_problem[k] == UNTOUCHED && memory.after_options[k] == UNTOUCHED &&
              memory.after_result[k] == UNTOUCHED);
    CHECK(result->size == sizeof *result);
    return error;
}

static int ends(psc_status status) {
    return solve() == PSC_OK && result->status == status;
}

static int is_least(double first, double second) {
    options->penalty_rtol = 1e-10;
    int is_right = ends(PSC_INFEASIBLE) && NEAR(x[0], first) && NEAR(x[1], second);
    reset();
    return is_right;
}

static int forward(void *context, const double *in, double *out) {
    out[0] = in[0] + in[1], out[1] = in[0], out[2] = in[1];
    return context != x;
}

static int adjoint(void *context, const double *in, double *out) {
    out[0] = in[0] + in[1], out[1] = in[0] + in[2];
    return context != x;
}

static int keep_below_one(void *context, double *point) {
    point[0] = fmin(point[0], 1), point[1] = fmin(point[1], 1);
    return context != x;
}

static int weigh_the_first_twice(void *context, const double *in, double *out) {
    out[0] = 2 * in[0], out[1] = in[1], out[2] = in[2];
    return context != x;
}

static int square(void *calls, const double *point, double *value, double *gradient) {
    *value = point[0] * point[0] + point[1] * point[1];
    gradient[0] = 2 * point[0], gradient[1] = 2 * point[1];
    ++*(int *)calls;
    return 0;
}

static int stop_after_one(void *penalty, const psc_progress *progress) {
    CHECK(progress->size >= sizeof *progress);
    if (progress->iteration == 0 && progress->x[0] == 0 && progress->max_violation == 4)
        *(double *)penalty = progress->penalty;
    return progress->iteration == 1;
}

static int cancel(void *context) {
    return context == x;
}

static int sum_over_one_rank(void *context, double *sums, int64_t count) {
    return context != x || (count > 0 && !sums);
}

static void a_prepared_solver(void) {
    psc_solver *solver;
    char message[PSC_MESSAGE_SIZE];
    CHECK(options->method == PSC_METHOD_AUTO && options->relaxation == 1 && options->atol < 0);
    CHECK(options->rtol == 1e-6 && options->penalty_rtol == 1e-4 && options->max_iter == 100000);
    CHECK(psc_create(problem, &solver, message) == PSC_OK && !psc_warning(solver));
    options->penalty_rtol = 1e-10;
    CHECK(psc_solve(solver, options, result) == PSC_OK && result->status == PSC_INFEASIBLE);
    CHECK(NEAR(result->penalty, 1.0 / 6) && NEAR(result->max_violation, 1.0 / 3));
    CHECK(NEAR(violation[0], -1.0 / 3) && result->has_certificate && result->radius > 100);
    CHECK(certificate[1] > 0 && NEAR(certificate[0] / certificate[1], -1));
    CHECK(result->iterations > 0 && result->evaluations > 0 && result->passes > 0);
    CHECK(result->atol > 0 && result->seconds >= 0 && strlen(result->message) > 0);
    options->upper = (psc_values){NULL, 9};
    CHECK(psc_solve(solver, options, result) == PSC_OK && result->status == PSC_FEASIBLE);
    psc_free(solver);
    reset();
}

static void matrices(void) {
    const int64_t wide_starts[] = {0, 2, 3, 4}, wide_indices[] = {0, 1, 0, 1};
    const float narrow_values[] = {1, 1, 1, 1};
    problem->row_starts = wide_starts, problem->indices = wide_indices;
    problem->row_start_type = problem->index_type = PSC_INT64;
    problem->values = narrow_values, problem->value_type = PSC_FLOAT32;
    problem->threads = 2, problem->copy = problem->low_memory = 1;
    CHECK(is_least(4.0 / 3, 7.0 / 3));
    problem->row_starts = problem->indices = problem->values = NULL, problem->nonzeros = 0;
    problem->forward = forward, problem->adjoint = adjoint, problem->operator_context = x;
    CHECK(is_least(4.0 / 3, 7.0 / 3));
    problem->reduce = sum_over_one_rank, problem->reduce_context = x, problem->ranks = 1;
    CHECK(is_least(4.0 / 3, 7.0 / 3));
}

static void domains(void) {
    double point[] = {4, 5};
    options->box_upper.all = 1;
    CHECK(is_least(1, 1));
    options->domain = PSC_DOMAIN_SIMPLEX, options->simplex_total = 2;
    CHECK(ends(PSC_INFEASIBLE) && NEAR(x[0] + x[1], 2) && NEAR(result->penalty, 2));
    options->domain = PSC_DOMAIN_CUSTOM;
    options->project = keep_below_one, options->project_context = x;
    CHECK(is_least(1, 1));
    options->domain = PSC_DOMAIN_BALL, options->ball_center.all = 1, options->ball_radius = 1;
    CHECK(psc_project(options, 2, point, NULL) == PSC_OK);
    CHECK(NEAR(point[0], 1.6) && NEAR(point[1], 1.8));
    reset();
}

static void weights(void) {
    options->weight_scale.each = (const double[]){2, 1, 1};
    CHECK(is_least(1.4, 2.4));
    options->weights = PSC_WEIGHTS_CUSTOM, options->weight_scale.all = 2;
    options->weigh = weigh_the_first_twice, options->weigh_context = x;
    CHECK(is_least(1.4, 2.4));
    options->weights = PSC_WEIGHTS_HUBER, options->weight_shape.each = (const double[]){0.1, 1, 1};
    CHECK(is_least(1.1, 2.1));
    options->weights = PSC_WEIGHTS_LOG, options->weight_shape.all = 2;
    CHECK(is_least(4.0 / 3, 7.0 / 3));
    options->normalize = 1, options->screen = 0, options->threads = 1;
    CHECK(is_least(1.25, 2.25));
}

static void methods(void) {
    const int64_t block_starts[] = {0, 1, 3};
    for (int method = PSC_METHOD_AUTO; method <= PSC_METHOD_KACZMARZ; method++) {
        options->lower.each = options->upper.each = (const double[]){3, 1, 2};
        options->method = (psc_method)method;
        if (method == PSC_METHOD_SART)
            options->blocks = 2, options->block_starts = block_starts, options->seed = 1;
        CHECK(ends(PSC_FEASIBLE) && NEAR(x[0], 1) && NEAR(x[1], 2));
        reset();
    }
    options->method = PSC_METHOD_CQ, options->step = 0.1, options->relaxation = 0.5;
    options->max_iter = 1, options->x0 = (const double[]){1, 1};
    CHECK(ends(PSC_MAX_ITER) && NEAR(x[0], 1.1) && NEAR(x[1], 1.1));
    reset();
}

static void superiorization(void) {
    int calls = 0;
    options->lower = (psc_values){NULL, 1}, options->upper = (psc_values){NULL, 9};
    options->x0 = (const double[]){20, 0};
    options->objective = PSC_OBJECTIVE_TOTAL_VARIATION, options->grid[2] = 2;
    CHECK(ends(PSC_FEASIBLE));
    options->objective = PSC_OBJECTIVE_CUSTOM;
    options->evaluate = square, options->evaluate_context = &calls;
    options->perturbation = 1, options->perturbation_decay = 0.5, options->perturbation_steps = 2;
    CHECK(ends(PSC_FEASIBLE) && calls > 0);
    reset();
}

static void stops(void) {
    double first_penalty = 0;
    options->progress = stop_after_one, options->progress_context = &first_penalty;
    options->exact_progress = 1;
    CHECK(ends(PSC_STOPPED) && result->iterations == 1 && first_penalty == 8);
    reset();
    options->cancel = cancel, options->cancel_context = x;
    CHECK(ends(PSC_STOPPED));
    reset();
    options->noise_level = 1, options->time_limit = 600;
    CHECK(ends(PSC_STOPPED) && result->penalty <= 0.5);
    reset();
}

static void errors_and_names(void) {
    options->relaxation = 3;
    CHECK(solve() == PSC_ERROR_ARGUMENT && strstr(result->message, "relaxation"));
    problem->columns = 1;
    CHECK(solve() == PSC_ERROR_MATRIX && result->status == PSC_UNSOLVED);
    reset();
    options->domain = PSC_DOMAIN_CUSTOM, options->project = keep_below_one;
    CHECK(solve() == PSC_ERROR_CALLBACK);
    CHECK(psc_solve_once(NULL, options, result) == PSC_ERROR_NULL);
    CHECK(strcmp(psc_status_name(PSC_TIME_LIMIT), "time_limit") == 0);
    CHECK(*psc_error_message(PSC_ERROR_BUSY) && *psc_version() && *psc_kernels_name());
    CHECK(psc_has_openmp() ? psc_default_threads() >= 1 : psc_default_threads() == 1);
}

int main(void) {
    reset();
    a_prepared_solver();
    matrices();
    domains();
    weights();
    methods();
    superiorization();
    stops();
    errors_and_names();
}
