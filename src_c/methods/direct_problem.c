#include "methods/direct_problem.h"

#include "domains/groups.h"
#include "methods/direct_terms.h"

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
    int32_t count = direct->starts[0] = 0;
    for (int64_t i = 0; i < matrix->rows; i++) {
        for (int64_t p = psc_row_start(matrix, i), end = psc_row_start(matrix, i + 1); p < end; p++)
            if (psc_entry_value(&matrix->given, p) != 0) {
                direct->indices[count] = (int32_t)psc_entry_column(&matrix->given, p);
                direct->values[count++] = psc_entry_value(&matrix->given, p);
            }
        direct->starts[i + 1] = count;
    }
}

/* A simplex is a box and a row for each group. */
static void copy_sum(psc_direct *direct, int64_t row, psc_group group) {
    int32_t p = direct->starts[row];
    for (int64_t k = 0; k < group.space.length; k++) {
        direct->indices[p] = (int32_t)psc_member(&group, k);
        direct->values[p++] = 1;
    }
    direct->starts[row + 1] = p;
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
    int64_t first_sum_row = run->workspace.shards.rows.length;
    for (int64_t i = 0; i < first_sum_row; i++) {
        lower[i] = psc_at(run->options->lower, i);
        upper[i] = psc_at(run->options->upper, i);
    }
    for (int64_t group = 0, i = first_sum_row; group < run->domain.groups; group++, i++)
        lower[i] = upper[i] = psc_total_of(&run->domain, group);
    const psc_objective *objective = run->evaluator.objective;
    double least = objective && psc_has_term(objective, PSC_TERM_ENTROPY) ? 0 : -INFINITY;
    for (int32_t j = 0; j < columns; j++) {
        x_lower[j] = fmax(psc_lower_side(&run->domain, j), least);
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
    for (int64_t group = 0; group < run->domain.groups; group++)
        copy_sum(direct, matrix->rows + group, psc_group_at(&run->domain, group));
    copy_bounds(direct, run);
    psc_copy_terms(direct);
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
void psc_weigh_direct_rows(psc_direct *direct, const psc_run *run, const unsigned char *hard) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double norm = psc_row_norm(matrix, i);
        double weight = hard && hard[i] ? INFINITY : psc_row_curvature(&run->evaluator, i);
        direct->weights[i] = norm > 0 ? weight : 0;
        direct->knees[i] =
            psc_knee(&run->evaluator.weights, i) * psc_row_scale(&run->evaluator, norm);
    }
    for (int64_t i = matrix->rows; i < matrix->rows + run->domain.groups; i++)
        direct->weights[i] = direct->knees[i] = INFINITY;
    for (int64_t i = direct->first_model_row; i < direct->size.rows; i++) {
        direct->weights[i] = 1;
        direct->knees[i] = INFINITY;
    }
}
