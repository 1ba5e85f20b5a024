/* Set-up of a matrix-free operator: the dot-product test, and the scale of its entries. */
#include "matrix/column_norms.h"
#include "matrix/setup.h"
#include "matrix/tuning.h"

static void set_row_scale(psc_matrix *matrix, double frobenius_norm, psc_control *control) {
    double rows = (double)matrix->rows;
    psc_reduce(control, &rows, 1, NULL, 0);
    matrix->largest_norm = frobenius_norm / sqrt(fmax(rows, 1));
}

static void set_even_columns(psc_matrix *matrix, double frobenius_norm) {
    psc_fill((psc_space){matrix->columns, 1}, matrix->column_norms,
             frobenius_norm / sqrt(fmax((double)matrix->columns, 1)));
}

static void measure(const psc_sampler *sampler) {
    psc_shards *shards = sampler->shards;
    psc_matrix *matrix = shards->matrix;
    double norm = 0, mismatch = 0;
    psc_fill(shards->columns, matrix->column_norms, 0);
    for (int number = 0; number < PSC_FIRST_SAMPLES && psc_agree(shards->control); number++) {
        psc_dot_test test = psc_test_and_sample(sampler, number, matrix->column_norms);
        norm = fmax(norm, fmax(test.image_norm, test.back_norm));
        mismatch = fmax(mismatch, test.mismatch);
    }
    mismatch *= psc_inverse_or_zero(norm);
    matrix->adjoint_is_wrong = mismatch > PSC_MISMATCH_LIMIT;
    if (mismatch > 1e4 * DBL_EPSILON) /* it computes in float32, whatever it declares */
        matrix->precision = FLT_EPSILON;
    set_row_scale(matrix, norm, shards->control);
    if (!psc_resolve_column_norms(sampler, matrix->column_norms))
        set_even_columns(matrix, norm);
}

bool psc_probe_operator(psc_matrix *matrix, const psc_problem *problem, psc_control *control) {
    matrix->is_matched = !psc_any_rank(control, !problem->is_matched);
    if (matrix->is_matched) {
        double squares = problem->frobenius_norm * problem->frobenius_norm;
        psc_reduce(control, &squares, 1, NULL, 0);
        set_row_scale(matrix, sqrt(squares), control);
        set_even_columns(matrix, sqrt(squares));
        return psc_agree(control);
    }
    psc_arena scratch = {0};
    psc_shards shards;
    psc_shards_init(&shards, matrix, problem->threads, control, &scratch);
    psc_sampler sampler = {&shards, .rows = psc_take_doubles(&scratch, matrix->rows)};
    sampler.columns = psc_take_doubles(&scratch, matrix->columns);
    if (psc_agree_on_memory(control, scratch.failed))
        measure(&sampler);
    psc_arena_free(&scratch);
    return psc_agree(control);
}
