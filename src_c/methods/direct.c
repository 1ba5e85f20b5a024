#include "methods/direct.h"

/* The most memory that is reserved; with low_memory, the most entries of a matrix and a factor. */
#define MOST_BYTES 0x1p30
enum { LOW_MEMORY_NONZEROS = 1 << 15, LOW_MEMORY_ENTRIES = 1 << 17 };
enum { MOST_DENSE_ENTRIES = 1 << 18, SMALL_BYTES = 1 << 20 };

/* An analysis that fails with this budget has run out of room. */
#define ENDLESS_BUDGET 1e12
#define TYPICAL_STEPS 15

/* A simplex is the orthant and one more row: a hard one, or for the active-set method this much
 * stiffer than any other. */
#define SUM_STIFFNESS 1e8

static bool has_sum_row(const psc_run *run) {
    return run->domain.type == &psc_simplex;
}

static psc_interior_bend bend_of(const psc_weights *weights) {
    if (weights->type == &psc_huber_weights)
        return PSC_BEND_CAP;
    return weights->type == &psc_log_weights ? PSC_BEND_LOG : PSC_BEND_NONE;
}

static bool is_eligible(const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    return (psc_is_box(&run->domain) || has_sum_row(run)) && !psc_is_operator(matrix) &&
           !run->control->ranks.reduce && matrix->nonzeros > 0 &&
           (double)(matrix->rows + matrix->columns + matrix->nonzeros) < MOST_BYTES / 32 &&
           (!matrix->low_memory || (matrix->nonzeros <= LOW_MEMORY_NONZEROS &&
                                    matrix->rows + matrix->columns <= 2 * LOW_MEMORY_NONZEROS));
}

static double bytes_for(psc_interior_size size) {
    return psc_interior_bytes(size) + 12.0 * size.nonzeros + 72.0 * (size.rows + size.columns);
}

/* Eliminating the longer side first fills no more than a square on the shorter one. The rest is
 * room for stored zeros and for the pattern. */
static psc_interior_size size_of(const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_interior_size size = {(int32_t)matrix->rows + has_sum_row(run), (int32_t)matrix->columns,
                              (int32_t)(matrix->nonzeros + has_sum_row(run) * matrix->columns)};
    double side = psc_min(size.rows, size.columns);
    double enough = 2 * side * side + 8.0 * (size.nonzeros + size.rows + size.columns);
    double most = matrix->low_memory ? LOW_MEMORY_ENTRIES
                                     : (MOST_BYTES - bytes_for(size)) / PSC_FACTOR_ENTRY_BYTES;
    size.factor_entries = (int32_t)psc_clip(most, 0, enough);
    return size;
}

/* A factor can keep more threads busy than its matrix does. */
static int threads_for(const psc_run *run, psc_interior_size size) {
    if (bytes_for(size) <= SMALL_BYTES * 16)
        return 1;
    return run->options->threads ? run->options->threads : psc_default_threads();
}

static void take_arrays(psc_direct *direct, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_interior_size size = direct->size;
    psc_arena *arena = &run->arena;
    psc_dense dense = {psc_dense_kernels_for(matrix->kernel_set), threads_for(run, size),
                       run->control};
    PSC_TAKE(arena, direct->starts, size.rows + 1);
    PSC_TAKE(arena, direct->indices, size.nonzeros);
    PSC_TAKE(arena, direct->values, size.nonzeros);
    PSC_TAKE(arena, direct->bounds, 2 * ((int64_t)size.rows + size.columns));
    double **by_row[] = {&direct->weights, &direct->knees, &direct->y};
    double **by_column[] = {&direct->x, &direct->rounded_x};
    psc_take_vectors(arena, by_row, PSC_COUNT(by_row), size.rows);
    psc_take_vectors(arena, by_column, PSC_COUNT(by_column), size.columns);
    PSC_TAKE(arena, direct->scratch, 2 * size.columns);
    int64_t entries = matrix->low_memory ? LOW_MEMORY_NONZEROS : MOST_DENSE_ENTRIES;
    if ((int64_t)size.rows * size.columns <= entries && !bend_of(&run->evaluator.weights))
        direct->active_set = psc_active_set_create(size.rows, size.columns, entries, dense, arena);
    direct->interior = psc_interior_create(size, dense, arena);
}

/* As much again must stay free, for the rest of the solve, the threads' stacks and the host. */
static bool try_to_reserve(psc_direct *direct, psc_run *run, psc_interior_size size) {
    const double spare_bytes = 0x1p26 + 0x1p13 * size.columns;
    psc_arena before = run->arena;
    *direct = (psc_direct){.size = size};
    take_arrays(direct, run);
    if (bytes_for(size) <= SMALL_BYTES)
        return !run->arena.failed;
    psc_arena after = run->arena;
    bool has_room = psc_take(&run->arena, (int64_t)(bytes_for(size) + spare_bytes), 1) != NULL;
    psc_arena_rewind(&run->arena, has_room ? after : before);
    return has_room;
}

void psc_direct_reserve(psc_direct *direct, psc_run *run) {
    psc_interior_size size = is_eligible(run) ? size_of(run) : (psc_interior_size){0};
    for (; !run->arena.failed && size.factor_entries > size.nonzeros; size.factor_entries /= 2)
        if (try_to_reserve(direct, run, size))
            return;
    *direct = (psc_direct){0};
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
    if (direct->problem.starts)
        return;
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

double psc_run_cost(const psc_run *run) {
    const psc_shards *shards = &run->workspace.shards;
    const psc_matrix *matrix = shards->matrix;
    return 4 * (double)matrix->nonzeros * shards->passes +
           (double)run->iteration * (200 * (double)matrix->columns + 20 * (double)matrix->rows);
}

static void count_cost(psc_run *run, double cost) {
    run->workspace.shards.passes += cost / (4 * (double)run->workspace.shards.matrix->nonzeros);
}

/* An analysis that gave up is repeated when the budget has grown severalfold. */
static void analyse(psc_direct *direct, const psc_run *run, double budget) {
    direct->failed_budget = psc_min(budget, ENDLESS_BUDGET);
    copy_problem(direct, run);
    direct->is_analysed =
        psc_interior_analyse(direct->interior, &direct->problem, direct->failed_budget);
    if (!direct->is_analysed && budget >= ENDLESS_BUDGET)
        direct->interior = NULL;
}

bool psc_direct_is_affordable(psc_direct *direct, const psc_run *run, double budget) {
    if (direct->interior && !direct->is_analysed && budget >= 4 * direct->failed_budget &&
        budget >= TYPICAL_STEPS * psc_interior_least_cost(direct->size))
        analyse(direct, run, budget);
    return direct->is_analysed && budget >= TYPICAL_STEPS * psc_interior_cost(direct->interior);
}

/* An empty row gets no weight: its share is a constant. */
static void find_weights(psc_direct *direct, const psc_run *run, const unsigned char *hard) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double stiffest = 0;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double norm = matrix->row_norms[i];
        double weight = hard && hard[i] ? INFINITY : psc_row_curvature(&run->evaluator, i);
        direct->weights[i] = norm > 0 ? weight : 0;
        direct->knees[i] =
            psc_knee(&run->evaluator.weights, i) * psc_row_scale(&run->evaluator, norm);
        stiffest = psc_max(direct->weights[i] * norm * norm, stiffest);
    }
    if (has_sum_row(run)) {
        direct->weights[matrix->rows] = SUM_STIFFNESS * stiffest / (double)matrix->columns;
        direct->knees[matrix->rows] = INFINITY;
    }
}

void psc_direct_start(psc_direct *direct, const psc_run *run, const psc_direct_terms *terms) {
    if (!terms) {
        psc_interior_start(direct->interior, NULL);
        return;
    }
    find_weights(direct, run, terms->hard);
    if (has_sum_row(run))
        direct->weights[direct->size.rows - 1] = INFINITY;
    psc_interior_goal goal = {bend_of(&run->evaluator.weights),
                              direct->weights,
                              direct->knees,
                              terms->curvatures,
                              terms->centres,
                              terms->slopes};
    psc_interior_start(direct->interior, &goal);
}

/* A projection onto the simplex would lift the zeros of a point whose sum is a little short. */
static void restore_sum(const psc_run *run, double *x) {
    double sum = 0;
    if (!has_sum_row(run))
        return;
    for (int64_t j = 0; j < run->space.length; j++)
        sum += x[j];
    if (isnormal(run->domain.total / sum))
        psc_combine(run->space, x, run->domain.total / sum, x, 0, x);
    else
        psc_domain_project(&run->domain, x);
}

bool psc_direct_step(psc_direct *direct, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    bool has_more = psc_interior_step(direct->interior, direct->x, direct->y);
    restore_sum(run, direct->x);
    for (int64_t i = 0; i < matrix->rows; i++)
        direct->y[i] = matrix->row_norms[i] > 0 ? direct->y[i] : 0;
    psc_copy(run->space, direct->rounded_x, direct->x);
    psc_interior_round(direct->interior, direct->rounded_x);
    restore_sum(run, direct->rounded_x);
    count_cost(run, psc_interior_cost(direct->interior));
    return has_more;
}

static double active_set_budget(const psc_run *run) {
    return PSC_SLIGHT_COST + psc_run_cost(run) / 4;
}

bool psc_direct_solve_is_due(const psc_direct *direct, const psc_run *run) {
    const psc_options *options = run->options;
    double freed = 0;
    if (!direct->active_set || direct->has_tried_active_set)
        return false;
    for (int64_t j = 0; j < run->space.length; j++) {
        double lower = has_sum_row(run) ? 0 : psc_at(run->domain.lower, j), x = run->point.x[j];
        double upper = has_sum_row(run) ? INFINITY : psc_at(run->domain.upper, j);
        /* Of those that the descent has yet to bring to a bound, half may get there. */
        freed += isinf(lower) && isinf(upper) ? 1 : lower < x && x < upper ? 0.5 : 0;
    }
    for (int64_t i = 0; i < run->workspace.shards.rows.length; i++)
        freed += psc_at(options->lower, i) < psc_at(options->upper, i);
    return psc_active_set_cost(direct->size.rows, direct->size.columns, freed) <=
           active_set_budget(run);
}

bool psc_direct_solve(psc_direct *direct, psc_run *run) {
    const double overrun = 4;
    double budget = overrun * active_set_budget(run), left = budget;
    direct->has_tried_active_set = true;
    copy_problem(direct, run);
    find_weights(direct, run, NULL);
    psc_copy(run->space, direct->x, run->point.x);
    bool is_solved = psc_active_set_solve(direct->active_set, &direct->problem, direct->weights,
                                          &left, direct->x, direct->y);
    count_cost(run, budget - left);
    restore_sum(run, direct->x);
    return is_solved && psc_find_nonfinite(run->space, direct->x) < 0;
}

bool psc_is_determined(const psc_run *run) {
    int64_t equalities = 0;
    for (int64_t i = 0; i < run->workspace.shards.rows.length; i++)
        equalities += psc_at(run->options->lower, i) == psc_at(run->options->upper, i);
    return equalities >= run->space.length;
}
