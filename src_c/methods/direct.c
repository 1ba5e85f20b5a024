#include "methods/direct.h"

/* These keep the stage within some tens of megabytes, and a step short enough for Ctrl-C. */
enum { MOST_NONZEROS = 1 << 18, MOST_NODES = 1 << 16, MOST_FACTOR_ENTRIES = 1 << 21 };
enum { LOW_MEMORY_ENTRIES = 1 << 15 };
#define MOST_FLOPS 6e8

/* A simplex is the orthant and one more row, this much stiffer than any other. */
#define SUM_STIFFNESS 1e8

static bool has_sum_row(const psc_run *run) {
    return run->domain.type == &psc_simplex;
}

static bool is_eligible(const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    return (psc_is_box(&run->domain) || has_sum_row(run)) && !psc_is_operator(matrix) &&
           !run->control->ranks.reduce && matrix->nonzeros > 0 &&
           matrix->rows + matrix->columns <= MOST_NODES &&
           matrix->nonzeros <= (matrix->low_memory ? LOW_MEMORY_ENTRIES : MOST_NONZEROS);
}

void psc_direct_init(psc_direct *direct, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    int64_t rows = matrix->rows + has_sum_row(run), nodes = rows + matrix->columns;
    int64_t nonzeros = matrix->nonzeros + has_sum_row(run) * matrix->columns;
    *direct = (psc_direct){0};
    if (!is_eligible(run))
        return;
    int64_t most = matrix->low_memory ? 4 * LOW_MEMORY_ENTRIES : MOST_FACTOR_ENTRIES;
    direct->bytes =
        psc_interior_bytes(rows, matrix->columns, nonzeros, psc_min_count(nodes * nodes / 2, most));
    direct->block = psc_take(&run->arena, (int64_t)direct->bytes, 1);
    direct->starts = psc_take(&run->arena, rows + 1, sizeof(int32_t));
    direct->indices = psc_take(&run->arena, nonzeros, sizeof(int32_t));
    direct->values = psc_take_doubles(&run->arena, nonzeros);
    direct->bounds = psc_take_doubles(&run->arena, 2 * nodes);
    direct->x = psc_take_doubles(&run->arena, matrix->columns);
    direct->y = psc_take_doubles(&run->arena, rows);
    direct->weights = psc_take_doubles(&run->arena, rows);
    direct->knees = psc_take_doubles(&run->arena, rows);
}

static const double *spell_out(psc_values values, int64_t count, double **room) {
    double *out = *room;
    for (int64_t i = 0; i < count; i++)
        out[i] = psc_at(values, i);
    *room += count;
    return out;
}

static const double *spell_out_rows(const psc_run *run, psc_values values, double **room) {
    const double *out = spell_out(values, run->workspace.shards.rows.length, room);
    spell_out((psc_values){NULL, run->domain.total}, has_sum_row(run), room);
    return out;
}

static void append_sum_row(psc_direct *direct) {
    int32_t k = direct->starts[direct->problem.rows];
    for (int32_t j = 0; j < direct->problem.columns; j++, k++) {
        direct->indices[k] = j;
        direct->values[k] = 1;
    }
    direct->starts[++direct->problem.rows] = k;
}

static void copy_problem(psc_direct *direct, const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    for (int64_t i = 0; i <= matrix->rows; i++)
        direct->starts[i] = (int32_t)psc_row_start(matrix, i);
    for (int64_t k = 0; k < matrix->nonzeros; k++) {
        direct->indices[k] = (int32_t)psc_entry_column(&matrix->given, k);
        direct->values[k] = psc_entry_value(&matrix->given, k);
    }
    psc_interior_problem *problem = &direct->problem;
    psc_values x_lower = run->domain.lower, x_upper = run->domain.upper;
    double *room = direct->bounds;
    *problem = (psc_interior_problem){(int32_t)matrix->rows, (int32_t)matrix->columns,
                                      direct->starts, direct->indices, .values = direct->values};
    if (has_sum_row(run)) {
        append_sum_row(direct);
        x_lower = (psc_values){NULL, 0};
        x_upper = (psc_values){NULL, INFINITY};
    }
    problem->lower = spell_out_rows(run, run->options->lower, &room);
    problem->upper = spell_out_rows(run, run->options->upper, &room);
    problem->x_lower = spell_out(x_lower, matrix->columns, &room);
    problem->x_upper = spell_out(x_upper, matrix->columns, &room);
}

double psc_direct_cost(psc_direct *direct, const psc_run *run) {
    if (direct->block && !direct->interior) {
        copy_problem(direct, run);
        direct->interior =
            psc_interior_create(&direct->problem, direct->block, direct->bytes, MOST_FLOPS);
        direct->block = direct->interior ? direct->block : NULL;
    }
    return direct->interior ? psc_interior_flops(direct->interior) : INFINITY;
}

static psc_interior_bend bend_of(const psc_weights *weights) {
    if (weights->type == &psc_huber_weights)
        return PSC_BEND_CAP;
    return weights->type == &psc_log_weights ? PSC_BEND_LOG : PSC_BEND_NONE;
}

void psc_direct_start(psc_direct *direct, const psc_run *run, bool for_penalty) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    const psc_weights *weights = &run->evaluator.weights;
    psc_interior_penalty penalty = {bend_of(weights), direct->weights, direct->knees};
    double stiffest = 0;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double norm = matrix->row_norms[i];
        direct->weights[i] = norm > 0 ? psc_row_curvature(&run->evaluator, i) : 0;
        direct->knees[i] = psc_knee(weights, i) * psc_row_scale(&run->evaluator, norm);
        stiffest = psc_max(direct->weights[i] * norm * norm, stiffest);
    }
    if (has_sum_row(run)) {
        direct->weights[matrix->rows] = SUM_STIFFNESS * stiffest / (double)matrix->columns;
        direct->knees[matrix->rows] = INFINITY;
    }
    psc_interior_start(direct->interior, for_penalty ? &penalty : NULL);
}

bool psc_direct_step(psc_direct *direct, psc_run *run) {
    psc_shards *shards = &run->workspace.shards;
    bool has_more = psc_interior_step(direct->interior, direct->x, direct->y);
    psc_domain_project(&run->domain, direct->x);
    for (int64_t i = 0; i < shards->rows.length; i++)
        direct->y[i] = shards->matrix->row_norms[i] > 0 ? direct->y[i] : 0;
    shards->passes += psc_interior_flops(direct->interior) / (4 * (double)shards->matrix->nonzeros);
    return has_more;
}
