#include "matrix/column_norms.h"

#include "matrix/tuning.h"

/* Of size near 1, uneven so that they cannot cancel, and exact in float32. */
static double random_sign(uint64_t stream, int64_t i) {
    double noise = psc_noise(stream, i);
    return (float)(copysign(0.75, noise) + noise / 2);
}

static double weight_of(const psc_sampler *s, int64_t row) {
    return s->weights ? s->weights[row] : 1;
}

/* Each rank and each sample has a stream of its own, and the columns have those below. */
static double row_sign(const psc_sampler *s, int number, int64_t row) {
    const psc_ranks *ranks = &s->shards->control->ranks;
    int64_t group = 1 + ranks->rank + number / PSC_FIRST_SAMPLES * psc_max_count(ranks->count, 1);
    uint64_t stream = (uint64_t)(group * PSC_FIRST_SAMPLES + number % PSC_FIRST_SAMPLES);
    return sqrt(weight_of(s, row)) * random_sign(stream, row);
}

static bool is_going(const psc_sampler *s) {
    psc_poll(s->shards->control);
    return psc_agree(s->shards->control);
}

/* Leaves A^T v in the columns' scratch. */
static void sample(const psc_sampler *s, int number) {
    for (int64_t i = 0; i < s->shards->rows.length; i++)
        s->rows[i] = row_sign(s, number, i);
    psc_adjoint(s->shards, psc_all_rows(s->shards), PSC_PLAIN, s->rows, s->columns);
}

static void add_squares(const psc_sampler *s, double *squares) {
    psc_add_scaled(s->shards->columns, squares, squares, 1, s->columns, s->columns);
}

static void add_sample(const psc_sampler *s, int number, double *squares) {
    sample(s, number);
    add_squares(s, squares);
}

/* Of the columns' scratch, on this rank. Leaves the image in that of the rows. */
static double squared_image(const psc_sampler *s) {
    double squares = 0;
    psc_forward(s->shards, psc_all_rows(s->shards), s->columns, s->rows);
    for (int64_t i = 0; i < s->shards->rows.length; i++)
        squares += weight_of(s, i) * s->rows[i] * s->rows[i];
    return squares;
}

static double column_sign(int number, const double *norms, int64_t j) {
    return random_sign((uint64_t)number, j) * (norms ? psc_inverse_or_zero(norms[j]) : 1);
}

/* Ends with sample `number`. The columns are divided by `norms`, unless that is NULL. */
static psc_dot_test run_test(const psc_sampler *s, int number, const double *norms) {
    psc_space space = s->shards->columns;
    for (int64_t j = 0; j < space.length; j++)
        s->columns[j] = column_sign(number, norms, j);
    double sums[] = {squared_image(s), 0}, back_dot = 0;
    for (int64_t i = 0; i < s->shards->rows.length; i++)
        sums[1] += s->rows[i] * row_sign(s, number, i);
    sample(s, number);
    psc_reduce(s->shards->control, sums, PSC_COUNT(sums), NULL, 0);
    for (int64_t j = 0; j < space.length; j++)
        back_dot += column_sign(number, norms, j) * s->columns[j];
    return (psc_dot_test){sqrt(sums[0]), psc_norm(space, s->columns), fabs(sums[1] - back_dot)};
}

psc_dot_test psc_test_and_sample(const psc_sampler *sampler, int number, double *squares) {
    psc_dot_test test = run_test(sampler, number, NULL);
    add_squares(sampler, squares);
    return test;
}

/* Where the columns are even, the sums q of two samples have one exponential distribution. Then
 * log(mean q) - mean(log q) is Euler's constant, give or take 0.8 / sqrt(n), and q / mean is below
 * t with the chance t, and above it with exp(-t). Weighted columns are compared with their plain
 * norms. Empty ones need no scale. */
static bool look_uneven(const psc_sampler *s, const double *squares) {
    const double *plain = s->weights ? s->shards->matrix->column_norms : NULL;
    double count = 0, sum = 0, logarithms = 0, least = INFINITY, largest = 0;
    for (int64_t j = 0; j < s->shards->columns.length; j++) {
        double q = squares[j] * (plain ? psc_inverse_or_zero(plain[j] * plain[j]) : 1);
        if (q > 0) {
            count++, sum += q, logarithms += log(q);
            least = psc_min(q, least), largest = psc_max(q, largest);
        }
    }
    if (count == 0)
        return false;
    double mean = sum / count, chance = PSC_OUTLIER_CHANCE / count;
    return log(mean) - logarithms / count > 0.5772 + 3 * 0.8 / sqrt(count) + PSC_EVEN_DISPERSION ||
           least < chance * mean || largest > -2 * log(chance) * mean;
}

static void find_exact_squares(const psc_sampler *s, double *squares) {
    psc_space space = s->shards->columns;
    for (int64_t j = 0; j < space.length && is_going(s); j++) {
        psc_fill(space, s->columns, 0);
        s->columns[j] = 1;
        squares[j] = squared_image(s);
    }
    psc_reduce_vector(s->shards->control, squares, space.length);
}

static void complete_samples(const psc_sampler *s, double *squares) {
    for (int number = PSC_FIRST_SAMPLES; number < PSC_NORM_PRODUCTS && is_going(s); number++)
        add_sample(s, number, squares);
    psc_combine(s->shards->columns, squares, 1.0 / PSC_NORM_PRODUCTS, squares, 0, squares);
}

/* An empty column of, say, a product by FFT has a norm of pure rounding, and steps in that scale
 * would drown the other columns. The scaled operator then fails the dot-product test. */
static bool are_resolved(const psc_sampler *s, const double *norms) {
    if (!is_going(s))
        return false;
    double limit = PSC_MISMATCH_LIMIT * sqrt((double)s->shards->columns.length);
    bool is_matched = run_test(s, 0, norms).mismatch <= limit;
    return psc_agree(s->shards->control) && is_matched;
}

static bool has_few_columns(const psc_sampler *s) {
    return s->shards->columns.length <= PSC_NORM_PRODUCTS;
}

bool psc_resolve_column_norms(const psc_sampler *sampler, double *norms) {
    if (!is_going(sampler) || sampler->shards->matrix->adjoint_is_wrong)
        return false;
    if (has_few_columns(sampler))
        find_exact_squares(sampler, norms);
    else if (look_uneven(sampler, norms))
        complete_samples(sampler, norms);
    else
        return false;
    for (int64_t j = 0; j < sampler->shards->columns.length; j++)
        norms[j] = sqrt(norms[j]);
    return are_resolved(sampler, norms);
}

typedef struct weight_range {
    double mean;
    bool is_even, is_wide;
} weight_range;

static weight_range survey_weights(const psc_sampler *s) {
    double sums[] = {0, (double)s->shards->rows.length, 0}, peaks[] = {0, 0};
    for (int64_t i = 0; i < s->shards->rows.length; i++) {
        sums[0] += s->weights[i];
        sums[2] += s->weights[i] == 0;
        peaks[0] = psc_max(s->weights[i], peaks[0]);
        peaks[1] = psc_max(psc_inverse_or_zero(s->weights[i]), peaks[1]);
    }
    psc_reduce(s->shards->control, sums, PSC_COUNT(sums), peaks, PSC_COUNT(peaks));
    double mean = sums[0] / fmax(sums[1], 1);
    return (weight_range){mean,
                          mean == 0 || (sums[2] == 0 && peaks[0] * peaks[1] <= PSC_EVEN_WEIGHTS),
                          mean * peaks[1] > PSC_WIDE_WEIGHTS};
}

/* Unless the weights are shown to favour some columns, they multiply all by one factor. */
void psc_weigh_operator_columns(const psc_sampler *sampler, double *norms) {
    psc_space space = sampler->shards->columns;
    const psc_matrix *matrix = sampler->shards->matrix;
    weight_range weights = survey_weights(sampler);
    bool may_resolve = !weights.is_even && !matrix->is_matched;
    int samples = may_resolve ? PSC_FIRST_SAMPLES : weights.is_wide;
    double factor = sqrt(weights.mean), squares = 0;
    psc_fill(space, norms, 0);
    for (int number = 0; number < samples && is_going(sampler); number++) {
        add_sample(sampler, number, norms);
        squares += psc_dot(space, sampler->columns, sampler->columns) / samples;
    }
    if (weights.is_wide && squares > 0)
        factor = sqrt(squares) * psc_inverse_or_zero(psc_norm(space, matrix->column_norms));
    if (!may_resolve || !psc_resolve_column_norms(sampler, norms))
        psc_combine(space, norms, factor, matrix->column_norms, 0, matrix->column_norms);
}
