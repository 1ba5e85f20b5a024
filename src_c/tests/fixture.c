#include "fixture.h"

void *allocate(int64_t count, size_t size) {
    void *block = calloc((size_t)count, size);
    CHECK(block || count == 0);
    return block;
}

/* In (0, 1), with 11 significant bits. */
static double uniform(uint64_t *state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return ((double)(*state >> 54) + 0.5) / 1024;
}

static double row_product(const fixture *f, int row, const double *x) {
    double sum = 0;
    for (int k = f->starts[row]; k < f->starts[row + 1]; k++)
        sum += f->values[k] * x[f->indices[k]];
    return sum;
}

static void fill(fixture *f, bool feasible) {
    const shape s = f->shape;
    const int stride = s.columns / s.per_row, last = s.rows - 1;
    uint64_t state = 1;
    for (int j = 0; j < s.columns; j++)
        f->planted[j] = uniform(&state);
    for (int i = 0; i < s.rows; i++) {
        uint64_t stream = i == last ? 0 : (uint64_t)i * 0x9e3779b97f4a7c15u;
        f->starts[i + 1] = (i + 1) * s.per_row;
        for (int k = 0; k < s.per_row; k++) {
            f->indices[f->starts[i] + k] = k * stride + (int)(uniform(&stream) * stride);
            f->values[f->starts[i] + k] = uniform(&stream);
        }
        double center = row_product(f, i, f->planted) + (i == last && !feasible);
        f->lower[i] = center - 0.1;
        f->upper[i] = center + 0.1;
    }
}

fixture *fixture_new(shape size, bool feasible) {
    fixture *f = allocate(1, sizeof *f);
    int nonzeros = size.rows * size.per_row;
    f->shape = size;
    f->starts = allocate(size.rows + 1, sizeof(int32_t));
    f->indices = allocate(nonzeros, sizeof(int32_t));
    f->values = allocate(nonzeros, sizeof(double));
    f->planted = allocate(size.columns, sizeof(double));
    f->lower = allocate(size.rows, sizeof(double));
    f->upper = allocate(size.rows, sizeof(double));
    fill(f, feasible);

    psc_problem_defaults(&f->problem, sizeof f->problem);
    f->problem.columns = size.columns;
    f->problem.row_starts = f->starts;
    psc_options_defaults(&f->options, sizeof f->options);
    use_rows(f, 0, size.rows);
    use_domain(f, PSC_DOMAIN_BOX);
    psc_result_defaults(&f->result, sizeof f->result);
    f->result.x = allocate(size.columns, sizeof(double));
    f->result.violation = allocate(size.rows, sizeof(double));
    f->result.certificate = allocate(size.rows, sizeof(double));
    return f;
}

void fixture_free(fixture *f) {
    void *blocks[] = {f->starts,
                      f->indices,
                      f->values,
                      f->planted,
                      f->lower,
                      f->upper,
                      f->result.x,
                      f->result.violation,
                      f->result.certificate,
                      f};
    for (int k = 0; k < COUNT(blocks); k++)
        free(blocks[k]);
}

/* Rows are equally long, so the first offsets serve any range of them. */
void use_rows(fixture *f, int first, int last) {
    f->problem.rows = last - first;
    f->problem.nonzeros = f->starts[last - first];
    f->problem.indices = f->indices + f->starts[first];
    f->problem.values = f->values + f->starts[first];
    f->options.lower.each = f->lower + first;
    f->options.upper.each = f->upper + first;
}

void reverse_rows(fixture *f) {
    for (int i = 0; i < f->shape.rows; i++)
        for (int low = f->starts[i], high = f->starts[i + 1] - 1; low < high; low++, high--) {
            int32_t index = f->indices[low];
            double value = f->values[low];
            f->indices[low] = f->indices[high], f->values[low] = f->values[high];
            f->indices[high] = index, f->values[high] = value;
        }
}

static int clip_to_unit_box(void *context, double *x) {
    const fixture *f = context;
    for (int j = 0; j < f->shape.columns; j++)
        x[j] = fmin(fmax(x[j], 0), 1);
    return 0;
}

void use_domain(fixture *f, psc_domain_kind domain) {
    psc_options *options = &f->options;
    double total = 0, squares = 0;
    for (int j = 0; j < f->shape.columns; j++) {
        total += f->planted[j];
        squares += f->planted[j] * f->planted[j];
    }
    options->domain = domain;
    options->box_lower.all = domain == PSC_DOMAIN_BOX ? 0 : -INFINITY;
    options->box_upper.all = domain == PSC_DOMAIN_BOX ? 1 : INFINITY;
    options->ball_radius = sqrt(squares);
    options->simplex_total = total;
    options->project = domain == PSC_DOMAIN_CUSTOM ? clip_to_unit_box : NULL;
    options->project_context = f;
}

static int weigh_by_tanh(void *context, const double *violation, double *weight) {
    const fixture *f = context;
    for (int64_t i = 0; i < f->problem.rows; i++)
        weight[i] = tanh(violation[i]);
    return 0;
}

void use_weights(fixture *f, psc_weights_kind weights) {
    f->options.weights = weights;
    f->options.weigh = weights == PSC_WEIGHTS_CUSTOM ? weigh_by_tanh : NULL;
    f->options.weigh_context = f;
}

static int forward(void *context, const double *x, double *out) {
    const fixture *f = context;
    for (int i = 0; i < f->shape.rows; i++)
        out[i] = row_product(f, i, x);
    return 0;
}

static int adjoint(void *context, const double *y, double *out) {
    const fixture *f = context;
    memset(out, 0, (size_t)f->shape.columns * sizeof *out);
    for (int i = 0; i < f->shape.rows; i++)
        for (int k = f->starts[i]; k < f->starts[i + 1]; k++)
            out[f->indices[k]] += f->values[k] * y[i];
    return 0;
}

void use_operator(fixture *f) {
    f->problem.row_starts = f->problem.indices = f->problem.values = NULL;
    f->problem.nonzeros = 0;
    f->problem.forward = forward;
    f->problem.adjoint = adjoint;
    f->problem.operator_context = f;
}

static int half_square(void *context, const double *x, double *value, double *gradient) {
    const fixture *f = context;
    *value = 0;
    for (int j = 0; j < f->shape.columns; j++) {
        *value += x[j] * x[j] / 2;
        gradient[j] = x[j];
    }
    return 0;
}

void use_objective(fixture *f, psc_objective_kind objective) {
    f->options.objective = objective;
    f->options.evaluate = objective == PSC_OBJECTIVE_CUSTOM ? half_square : NULL;
    f->options.evaluate_context = f;
    if (objective == PSC_OBJECTIVE_TOTAL_VARIATION) {
        f->options.grid[0] = 4;
        f->options.grid[1] = f->shape.columns / 4;
    }
}

psc_error solve(fixture *f) {
    return psc_solve_once(&f->problem, &f->options, &f->result);
}

bool same_answer(const fixture *a, const fixture *b) {
    return a->result.status == b->result.status && a->result.iterations == b->result.iterations &&
           memcmp(a->result.x, b->result.x, (size_t)a->shape.columns * sizeof(double)) == 0;
}

/* On the unit box, y . A x is at least this much above all that the bounds allow. */
static double farkas_margin(const fixture *f) {
    const double *y = f->result.certificate;
    double *slope = allocate(f->shape.columns, sizeof *slope), margin = 0;
    adjoint((void *)f, y, slope);
    for (int j = 0; j < f->shape.columns; j++)
        margin += fmin(slope[j], 0);
    for (int i = 0; i < f->shape.rows; i++)
        margin -= y[i] * (y[i] > 0 ? f->upper[i] : f->lower[i]);
    free(slope);
    return margin;
}

void check_result(const fixture *f, bool feasible) {
    const psc_result *result = &f->result;
    double worst = 0;
    for (int i = 0; i < f->shape.rows; i++) {
        double product = row_product(f, i, result->x);
        double violation = product - fmin(fmax(product, f->lower[i]), f->upper[i]);
        CHECK(fabs(result->violation[i] - violation) <= 1e-12 * (1 + fabs(product)));
        if (result->status == PSC_FEASIBLE)
            CHECK(fabs(violation) <= result->atol + 1.001 * f->options.rtol * fabs(product));
        worst = fmax(worst, fabs(result->violation[i]));
    }
    CHECK(result->max_violation == worst);
    CHECK(result->status != PSC_UNSOLVED && result->message[0]);
    CHECK(feasible ? !result->has_certificate : result->status != PSC_FEASIBLE);
    CHECK(result->status != PSC_INFEASIBLE || result->has_certificate);
    if (result->has_certificate && f->options.domain == PSC_DOMAIN_BOX)
        CHECK(farkas_margin(f) > 0);
}
