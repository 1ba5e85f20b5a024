/* A user's program for what is new in release 0.2.0. Its answers are worked out on paper.
 *
 * The rows are x + y >= 4, x <= 1 and y <= 2. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "include/psc_projectors.h"

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))
#define NEAR(a, b) (fabs((a) - (b)) < 1e-2)

enum { MARGIN = 512, UNTOUCHED = 0xa5 };
static const int32_t starts[] = {0, 2, 3, 4}, indices[] = {0, 1, 0, 1};
static const double values[] = {1, 1, 1, 1};
static const double lower[] = {4, -INFINITY, -INFINITY}, upper[] = {INFINITY, 1, 2};
static const unsigned char first_two[] = {1, 1, 0}, all_three[] = {1, 1, 1};

/* A newer library must neither write past these structs, nor take what follows for its fields. */
#define GUARDED(type, name)                                                                        \
    struct {                                                                                       \
        type value;                                                                                \
        unsigned char after[MARGIN];                                                               \
    } name
typedef psc_term two_terms[2];
static struct {
    GUARDED(psc_problem, problem);
    GUARDED(psc_options, options);
    GUARDED(psc_result, result);
    GUARDED(two_terms, terms);
    GUARDED(psc_geometry, geometry);
    GUARDED(psc_projection, projection);
} memory;
static psc_problem *const problem = &memory.problem.value;
static psc_options *const options = &memory.options.value;
static psc_result *const result = &memory.result.value;
static psc_term *const terms = memory.terms.value;
static psc_geometry *const geometry = &memory.geometry.value;
static psc_projection *const projection = &memory.projection.value;
static double x[4], multipliers[4];

static void check_margins(void) {
    const unsigned char *margins[] = {memory.problem.after,  memory.options.after,
                                      memory.result.after,   memory.terms.after,
                                      memory.geometry.after, memory.projection.after};
    for (size_t m = 0; m < sizeof margins / sizeof *margins; m++)
        for (int k = 0; k < MARGIN; k++)
            CHECK(margins[m][k] == UNTOUCHED);
}

static void reset(void) {
    memset(&memory, UNTOUCHED, sizeof memory);
    psc_problem_defaults(problem, sizeof *problem);
    psc_options_defaults(options, sizeof *options);
    psc_result_defaults(result, sizeof *result);
    psc_term_defaults(&terms[0], sizeof *terms);
    psc_term_defaults(&terms[1], sizeof *terms);
    problem->rows = 3, problem->columns = 2, problem->nonzeros = 4;
    problem->row_starts = starts, problem->indices = indices, problem->values = values;
    options->lower.each = lower, options->upper.each = upper;
    options->terms = terms, options->term_count = 1, options->hard = first_two;
    options->objective_rtol = 1e-8;
    result->x = x, result->multipliers = multipliers;
}

static psc_status fit(void) {
    psc_solver *solver;
    CHECK(psc_create(problem, &solver, NULL) == PSC_OK);
    CHECK(psc_fit(solver, options, result) == PSC_OK);
    psc_free(solver);
    check_margins();
    return result->status;
}

/* The least of 1/2 |x|^2 with the first two rows hard. */
static void check_nearest(void) {
    CHECK(fit() == PSC_OPTIMAL && NEAR(x[0], 1) && NEAR(x[1], 3) && NEAR(result->objective, 5.5));
    CHECK(NEAR(multipliers[0], -4) && NEAR(multipliers[1], 3) && NEAR(multipliers[2], 1));
}

static int half_square(void *context, const double *at, double *value, double *gradient) {
    (void)context;
    *value = (at[0] * at[0] + at[1] * at[1]) / 2;
    gradient[0] = at[0], gradient[1] = at[1];
    return 0;
}

static void fit_each_term(void) {
    reset();
    check_nearest();
    options->multipliers = multipliers;
    check_nearest();

    reset();
    terms[0].weight.all = 0.25, terms[1].weight.all = 0.75, options->term_count = 2;
    check_nearest();

    reset();
    terms[0].kind = PSC_TERM_CUSTOM, terms[0].evaluate = half_square;
    check_nearest();

    reset();
    terms[0].kind = PSC_TERM_TOTAL_VARIATION, terms[0].grid[2] = 2, terms[0].weight.all = 0.5;
    CHECK(fit() == PSC_OPTIMAL && NEAR(x[0], 1) && NEAR(x[1], 3) && NEAR(result->objective, 1.5));
}

static void reach_the_other_verdicts(void) {
    reset();
    options->hard = all_three;
    CHECK(fit() == PSC_INFEASIBLE);

    reset();
    terms[0].kind = PSC_TERM_LINEAR, terms[0].weight.all = -1;
    options->upper.each = NULL, options->upper.all = INFINITY;
    CHECK(fit() == PSC_UNBOUNDED);
}

static int multiply(void *context, const psc_product *product) {
    const double *in = product->in;
    double *out = product->out;
    (void)context;
    CHECK(product->size >= sizeof *product && product->first_row == 0 && product->last_row == 3);
    if (product->is_adjoint)
        out[0] = in[0] + in[1], out[1] = in[0] + in[2];
    else
        out[0] = in[0] + in[1], out[1] = in[0], out[2] = in[1];
    return 0;
}

static void fit_with_an_operator(void) {
    reset();
    psc_problem_defaults(problem, sizeof *problem);
    problem->rows = 3, problem->columns = 2, problem->product = multiply;
    problem->is_nonnegative = problem->is_matched = 1, problem->frobenius_norm = 2;
    check_nearest();
}

/* Two views of a 2 x 2 image give the sums of its columns, and of its rows from the last up. */
static void project_and_reconstruct(psc_beam beam) {
    const double angles[] = {0, acos(0)}, image[] = {1, 2, 3, 4};
    double sinogram[4], back[4];
    char message[PSC_MESSAGE_SIZE];
    psc_projector *projector;
    reset();
    psc_geometry_defaults(geometry, sizeof *geometry);
    geometry->beam = beam, geometry->angles = angles, geometry->views = geometry->cells = 2;
    geometry->rows = geometry->slices = 1, geometry->height = geometry->width = 2;
    if (beam != PSC_BEAM_PARALLEL)
        geometry->source_distance = 1e4, geometry->detector_distance = 0;
    CHECK(psc_projector_create(geometry, &projector, message) == PSC_OK);

    psc_projection_defaults(projection, sizeof *projection);
    projection->value_type = PSC_FLOAT64, projection->in = image, projection->out = sinogram;
    CHECK(psc_projector_forward(projector, projection, message) == PSC_OK);
    CHECK(NEAR(sinogram[0], 4) && NEAR(sinogram[1], 6));
    CHECK(NEAR(sinogram[2], 7) && NEAR(sinogram[3], 3));
    projection->in = sinogram, projection->out = back;
    CHECK(psc_projector_adjoint(projector, projection, message) == PSC_OK);
    CHECK(NEAR(back[0], 7) && NEAR(back[1], 9) && NEAR(back[2], 11) && NEAR(back[3], 13));

    /* The image is the shortest of those with this sinogram. */
    psc_projector_problem(projector, problem, sizeof *problem);
    options->lower.each = options->upper.each = sinogram;
    options->hard = NULL, terms[0].weight.all = 1e-3;
    CHECK(fit() == PSC_OPTIMAL);
    for (int k = 0; k < 4; k++)
        CHECK(NEAR(x[k], image[k]));
    psc_projector_free(projector);
}

int main(void) {
    fit_each_term();
    reach_the_other_verdicts();
    fit_with_an_operator();
    project_and_reconstruct(PSC_BEAM_PARALLEL);
    project_and_reconstruct(PSC_BEAM_FAN);
    project_and_reconstruct(PSC_BEAM_CONE);
    return 0;
}
