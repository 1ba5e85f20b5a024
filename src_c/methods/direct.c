#include "methods/direct.h"

/* These keep the stage within some tens of megabytes, and a step short enough for Ctrl-C. */
enum { MOST_NONZEROS = 1 << 18, MOST_NODES = 1 << 16, MOST_FACTOR_ENTRIES = 1 << 21 };
enum { LOW_MEMORY_ENTRIES = 1 << 15 };
#define MOST_FLOPS 6e8

static bool is_eligible(const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    return psc_is_box(&run->domain) && !psc_is_operator(matrix) && !run->control->ranks.reduce &&
           matrix->nonzeros > 0 && matrix->rows + matrix->columns <= MOST_NODES &&
           matrix->nonzeros <= (matrix->low_memory ? LOW_MEMORY_ENTRIES : MOST_NONZEROS);
}

void psc_direct_init(psc_direct *direct, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    int64_t nodes = matrix->rows + matrix->columns;
    *direct = (psc_direct){0};
    if (!is_eligible(run))
        return;
    int64_t most = matrix->low_memory ? 4 * LOW_MEMORY_ENTRIES : MOST_FACTOR_ENTRIES;
    direct->bytes = psc_interior_bytes(matrix->rows, matrix->columns, matrix->nonzeros,
                                       psc_min_count(nodes * nodes / 2, most));
    direct->block = psc_take(&run->arena, (int64_t)direct->bytes, 1);
    direct->starts = psc_take(&run->arena, matrix->rows + 1, sizeof(int32_t));
    direct->indices = psc_take(&run->arena, matrix->nonzeros, sizeof(int32_t));
    direct->values = psc_take_doubles(&run->arena, matrix->nonzeros);
    direct->bounds = psc_take_doubles(&run->arena, 2 * nodes);
    direct->x = psc_take_doubles(&run->arena, matrix->columns);
    direct->y = psc_take_doubles(&run->arena, matrix->rows);
    direct->weights = psc_take_doubles(&run->arena, matrix->rows);
    direct->knees = psc_take_doubles(&run->arena, matrix->rows);
}

static const double *spell_out(psc_values values, int64_t count, double **room) {
    double *out = *room;
    for (int64_t i = 0; i < count; i++)
        out[i] = psc_at(values, i);
    *room += count;
    return out;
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
    double *room = direct->bounds;
    *problem = (psc_interior_problem){(int32_t)matrix->rows, (int32_t)matrix->columns,
                                      direct->starts, direct->indices, .values = direct->values};
    problem->lower = spell_out(run->options->lower, matrix->rows, &room);
    problem->upper = spell_out(run->options->upper, matrix->rows, &room);
    problem->x_lower = spell_out(run->domain.lower, matrix->columns, &room);
    problem->x_upper = spell_out(run->domain.upper, matrix->columns, &room);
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
    for (int64_t i = 0; i < matrix->rows; i++) {
        double norm = matrix->row_norms[i];
        direct->weights[i] = norm > 0 ? psc_row_curvature(&run->evaluator, i) : 0;
        direct->knees[i] = psc_at(weights->scale, i) * psc_row_scale(&run->evaluator, norm) *
                           (penalty.bend == PSC_BEND_CAP ? psc_at(weights->shape, i) : 1);
    }
    psc_interior_start(direct->interior, for_penalty ? &penalty : NULL);
}

bool psc_direct_step(psc_direct *direct, psc_run *run) {
    psc_shards *shards = &run->workspace.shards;
    bool has_more = psc_interior_step(direct->interior, direct->x, direct->y);
    for (int64_t i = 0; i < shards->rows.length; i++)
        direct->y[i] = shards->matrix->row_norms[i] > 0 ? direct->y[i] : 0;
    shards->passes += psc_interior_flops(direct->interior) / (4 * (double)shards->matrix->nonzeros);
    return has_more;
}
