#include "methods/direct_problem.h"

#include "methods/tuning.h"

psc_interior_bend psc_bend_of(const psc_weights *weights) {
    if (weights->type == &psc_huber_weights)
        return PSC_BEND_CAP;
    return weights->type == &psc_log_weights ? PSC_BEND_LOG : PSC_BEND_NONE;
}

/* Appends the nonzeros of a dense row, which may lie further on in the same array of values. */
static void set_row(psc_direct *direct, int32_t row, psc_values entries) {
    int32_t k = direct->starts[row];
    for (int32_t j = 0; j < direct->size.columns; j++)
        if (psc_at(entries, j) != 0) {
            direct->indices[k] = j;
            direct->values[k++] = psc_at(entries, j);
        }
    direct->starts[row + 1] = k;
}

static void copy_stored(psc_direct *direct, const psc_matrix *matrix) {
    for (int64_t i = 0; i <= matrix->rows; i++)
        direct->starts[i] = (int32_t)psc_row_start(matrix, i);
    for (int64_t k = 0; k < matrix->nonzeros; k++) {
        direct->indices[k] = (int32_t)psc_entry_column(&matrix->given, k);
        direct->values[k] = psc_entry_value(&matrix->given, k);
    }
}

static void copy_operator(psc_direct *direct, psc_shards *shards) {
    int64_t rows = shards->rows.length, columns = shards->columns.length;
    bool by_rows = rows < columns;
    double *unit = by_rows ? direct->y : direct->x;
    psc_fill(by_rows ? shards->rows : shards->columns, unit, 0);
    for (int64_t k = 0; k < psc_min_count(rows, columns); k++) {
        if (psc_poll(shards->control))
            return;
        unit[k] = 1;
        if (by_rows)
            psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, unit,
                        direct->values + k * columns);
        else
            psc_forward(shards, psc_all_rows(shards), unit, direct->y);
        for (int64_t i = 0; !by_rows && i < rows; i++)
            direct->values[i * columns + k] = direct->y[i];
        unit[k] = 0;
    }
    direct->starts[0] = 0;
    for (int32_t i = 0; i < rows; i++)
        set_row(direct, i, (psc_values){direct->values + i * columns, 0});
}

static void copy_bounds(psc_direct *direct, const psc_run *run) {
    int32_t rows = direct->size.rows, columns = direct->size.columns;
    double *lower = direct->bounds, *upper = lower + rows;
    double *x_lower = upper + rows, *x_upper = x_lower + columns;
    for (int32_t i = 0; i < direct->first_model_row; i++) {
        bool is_sum = i == run->workspace.shards.rows.length;
        lower[i] = is_sum ? run->domain.total : psc_at(run->options->lower, i);
        upper[i] = is_sum ? run->domain.total : psc_at(run->options->upper, i);
    }
    for (int32_t j = 0; j < columns; j++) {
        x_lower[j] = psc_lower_side(&run->domain, j);
        x_upper[j] = psc_upper_side(&run->domain, j);
    }
    direct->problem =
        (psc_interior_problem){rows,  columns, direct->starts, direct->indices, direct->values,
                               lower, upper,   x_lower,        x_upper};
}

bool psc_copy_problem(psc_direct *direct, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    if (direct->problem.starts)
        return true;
    if (psc_is_operator(matrix))
        copy_operator(direct, &run->workspace.shards);
    else
        copy_stored(direct, matrix);
    if (!psc_agree(run->control))
        return false;
    if (psc_has_sum_row(run))
        set_row(direct, (int32_t)matrix->rows, (psc_values){NULL, 1});
    copy_bounds(direct, run);
    psc_copy_model(direct, NULL, 0, NULL);
    return true;
}

void psc_copy_model(psc_direct *direct, const double *B, int32_t rank, const double *origin) {
    psc_space space = {direct->size.columns, 1};
    double *lower = direct->bounds, *upper = lower + direct->size.rows;
    for (int32_t k = 0, i = direct->first_model_row; i < direct->size.rows; k++, i++) {
        const double *row = k < rank ? B + k * space.length : NULL;
        set_row(direct, i, (psc_values){row, 0});
        lower[i] = row ? psc_dot(space, row, origin) : -INFINITY;
        upper[i] = row ? lower[i] : INFINITY;
    }
    direct->is_analysed = false;
}

/* An empty row gets no weight: its share is a constant. */
void psc_weigh_direct_rows(psc_direct *direct, const psc_run *run, const unsigned char *hard,
                           bool is_sum_hard) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double stiffest = 0;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double norm = psc_row_norm(matrix, i);
        double weight = hard && hard[i] ? INFINITY : psc_row_curvature(&run->evaluator, i);
        direct->weights[i] = norm > 0 ? weight : 0;
        direct->knees[i] =
            psc_knee(&run->evaluator.weights, i) * psc_row_scale(&run->evaluator, norm);
        stiffest = psc_max(direct->weights[i] * norm * norm, stiffest);
    }
    for (int64_t i = matrix->rows; i < direct->size.rows; i++) {
        direct->weights[i] = 1;
        direct->knees[i] = INFINITY;
    }
    if (psc_has_sum_row(run))
        direct->weights[matrix->rows] =
            is_sum_hard ? INFINITY : SUM_STIFFNESS * stiffest / (double)matrix->columns;
}
