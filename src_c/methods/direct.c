#include "methods/direct.h"

#include "methods/direct_ball.h"
#include "methods/width.h"

static bool is_ball(const psc_run *run) {
    return run->domain.type == &psc_ball;
}

static double bytes_for(psc_interior_size size) {
    return psc_interior_bytes(size) + 12.0 * size.nonzeros + 84.0 * (size.rows + size.columns);
}

/* An operator needs room for every entry. */
static double nonzeros_of(const psc_run *run, psc_term_counts terms, int64_t model_rows) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    int64_t dense_rows =
        model_rows + psc_is_simplex(&run->domain) + (psc_is_operator(matrix) ? matrix->rows : 0);
    return (double)dense_rows * (double)matrix->columns +
           (psc_is_operator(matrix) ? 0 : (double)matrix->nonzeros) +
           (double)(terms.row_entries + terms.form_entries + terms.cone_pairs);
}

static int64_t rows_before_model(const psc_run *run, psc_term_counts terms) {
    return run->workspace.shards.rows.length + run->domain.groups + terms.rows;
}

static bool is_eligible(const psc_run *run, psc_term_counts terms, int64_t model_rows) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double nonzeros = nonzeros_of(run, terms, model_rows);
    double nodes = (double)(rows_before_model(run, terms) + model_rows + matrix->columns);
    return !psc_is_custom(&run->domain) && !run->options->within && !matrix->adjoint_is_wrong &&
           !run->control->ranks.reduce && nonzeros > 0 && nodes + nonzeros < MOST_BYTES / 32 &&
           (!matrix->low_memory ||
            (nonzeros <= LOW_MEMORY_NONZEROS && nodes <= 2 * LOW_MEMORY_NONZEROS));
}

/* Eliminating the longer side first fills no more than a square on the shorter one, but a form can
 * fill one on the columns. The rest is room for stored zeros and for the pattern. */
static psc_interior_size size_of(const psc_run *run, psc_term_counts terms, int64_t model_rows) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_interior_size size = {
        (int32_t)(rows_before_model(run, terms) + model_rows), (int32_t)matrix->columns,
        (int32_t)nonzeros_of(run, terms, model_rows), .cones = (int32_t)terms.cones};
    double side = psc_min(size.rows, size.columns) + (terms.form_entries > 0 ? size.columns : 0);
    double enough = 2 * side * side + 8.0 * (size.nonzeros + size.rows + size.columns);
    double most = matrix->low_memory ? LOW_MEMORY_ENTRIES : MOST_BYTES / PSC_FACTOR_ENTRY_BYTES;
    size.factor_entries = (int32_t)psc_clip(most, 0, enough);
    return size;
}

/* A factor can keep more threads busy than its matrix does. */
static int threads_for(const psc_run *run, psc_interior_size size) {
    if (bytes_for(size) <= SMALL_BYTES * 16)
        return 1;
    return run->options->threads ? run->options->threads : psc_default_threads();
}

static void take_form(psc_direct *direct, psc_arena *arena) {
    PSC_TAKE(arena, direct->form.starts, direct->size.columns + 1);
    PSC_TAKE(arena, direct->form.diagonal, direct->size.columns);
    PSC_TAKE(arena, direct->form.indices, direct->counts.form_entries);
    PSC_TAKE(arena, direct->form.values, direct->counts.form_entries);
}

static void take_arrays(psc_direct *direct, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_interior_size size = direct->size;
    psc_arena *arena = &run->arena;
    psc_dense dense = {psc_dense_kernels_for(matrix->kernel_set), threads_for(run, size),
                       run->control};
    PSC_TAKE(arena, direct->starts, size.rows + 1);
    PSC_TAKE(arena, direct->indices, size.nonzeros - direct->counts.form_entries);
    PSC_TAKE(arena, direct->values, size.nonzeros - direct->counts.form_entries);
    PSC_TAKE(arena, direct->cone_sizes, direct->counts.rows);
    if (direct->counts.has_form)
        take_form(direct, arena);
    PSC_TAKE(arena, direct->bounds, 2 * ((int64_t)size.rows + size.columns));
    double **by_row[] = {&direct->weights, &direct->knees, &direct->y};
    double **by_column[] = {&direct->x, &direct->rounded_x, &direct->pins};
    psc_take_vectors(arena, by_row, PSC_COUNT(by_row), size.rows);
    psc_take_vectors(arena, by_column, PSC_COUNT(by_column), size.columns);
    psc_direct_ball_init(&direct->ball, is_ball(run) ? size.columns : 0, arena);
    direct->interior = psc_interior_create(size, dense, arena);
}

/* As much again must stay free, for the rest of the solve, the threads' stacks and the host. */
static bool try_to_reserve(psc_direct *direct, psc_run *run) {
    psc_interior_size size = direct->size;
    const double spare_bytes = 0x1p26 + 0x1p13 * size.columns;
    psc_arena before = run->arena;
    take_arrays(direct, run);
    if (bytes_for(size) <= SMALL_BYTES)
        return !run->arena.failed;
    psc_arena after = run->arena;
    bool has_room = psc_take(&run->arena, (int64_t)(bytes_for(size) + spare_bytes), 1) != NULL;
    psc_arena_rewind(&run->arena, has_room ? after : before);
    return has_room;
}

void psc_direct_reserve(psc_direct *direct, psc_run *run, const psc_objective *objective,
                        int64_t model_rows) {
    psc_direct plan = {.objective = objective, .counts = psc_count_terms(objective)};
    if (is_eligible(run, plan.counts, model_rows)) {
        plan.size = size_of(run, plan.counts, model_rows);
        plan.first_model_row = (int32_t)rows_before_model(run, plan.counts);
    }
    for (; !run->arena.failed && plan.size.factor_entries > plan.size.nonzeros;
         plan.size.factor_entries /= 2) {
        *direct = plan;
        if (try_to_reserve(direct, run))
            return;
    }
    *direct = (psc_direct){0};
}

/* Before an operator is read, all that is known is what that takes. */
static double least_cost(const psc_direct *direct, const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_interior_size size = direct->size;
    if (!direct->problem.starts && psc_is_operator(matrix))
        return (double)psc_products_to_copy(matrix) * psc_pass_cost(run) / 2 + 8.0 * size.nonzeros;
    size.nonzeros = direct->problem.starts ? direct->starts[size.rows] : (int32_t)matrix->nonzeros;
    size.nonzeros += (int32_t)direct->counts.form_entries;
    return TYPICAL_STEPS * psc_interior_least_cost(size, direct->width);
}

/* A share of the rows often shows a factor to be too dense. */
bool psc_direct_may_be_affordable(psc_direct *direct, const psc_run *run, double budget) {
    static const int64_t strides[] = {17, 1};
    const psc_matrix *matrix = run->workspace.shards.matrix;
    bool has_indices = !psc_is_operator(matrix) && !psc_is_dense(matrix) && matrix->nonzeros > 0;
    while (direct->interior && budget >= least_cost(direct, run)) {
        if (!has_indices || direct->samples == PSC_COUNT(strides))
            return true;
        direct->width =
            psc_estimate_width(matrix, strides[direct->samples++], (unsigned char *)direct->pins);
    }
    return false;
}

/* An analysis that gave up is repeated when the budget has grown severalfold. */
static void analyse(psc_direct *direct, psc_run *run, double budget) {
    if (!psc_copy_problem(direct, run) || budget < least_cost(direct, run))
        return;
    direct->is_analysed =
        psc_interior_analyse(direct->interior, &direct->problem, psc_min(budget, ENDLESS_BUDGET));
    direct->failed_budget = direct->is_analysed ? 0 : budget;
    if (!direct->is_analysed && budget >= ENDLESS_BUDGET)
        direct->interior = NULL;
}

bool psc_direct_is_affordable(psc_direct *direct, psc_run *run, double budget) {
    if (!direct->is_analysed && budget >= PSC_OVERRUN * direct->failed_budget &&
        psc_direct_may_be_affordable(direct, run, budget))
        analyse(direct, run, budget);
    return direct->is_analysed && budget >= TYPICAL_STEPS * psc_interior_cost(direct->interior);
}

void psc_direct_start(psc_direct *direct, const psc_run *run, const psc_direct_terms *terms) {
    direct->goal = (psc_interior_goal){0};
    if (terms) {
        psc_weigh_direct_rows(direct, run, terms->hard);
        direct->goal = (psc_interior_goal){psc_bend_of(&run->evaluator.weights),
                                           direct->weights,
                                           direct->knees,
                                           terms->curvatures,
                                           terms->centres,
                                           terms->slopes,
                                           terms->column_norms};
    }
    psc_direct_ball_start(&direct->ball);
    psc_interior_start(direct->interior, terms ? &direct->goal : NULL);
}

bool psc_direct_step(psc_direct *direct, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    int steps = 1;
    bool has_more = is_ball(run) ? psc_direct_ball_step(direct, run, &steps)
                                 : psc_interior_step(direct->interior, direct->x, direct->y);
    psc_domain_mend(&run->domain, direct->x);
    for (int64_t i = 0; i < matrix->rows; i++)
        direct->y[i] = psc_row_norm(matrix, i) > 0 ? direct->y[i] : 0;
    psc_count_cost(run, steps * psc_interior_cost(direct->interior));
    return has_more && !run->control->pending;
}
