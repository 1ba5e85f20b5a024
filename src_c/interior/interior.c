/* The block's layout, the analysis, and the way back to the caller's units. */
#include "state.h"

enum { MAX_STEPS = 200 };

/* Multipliers below this share of the largest are left out of a Farkas vector. */
static const double NEGLIGIBLE = 1e-13;

static void carve(psc_interior *self, psc_arena *arena, int64_t nodes, int64_t nonzeros,
                  int64_t capacity) {
    psc_arena_take(arena, 1, sizeof *self);
    PSC_TAKE(arena, self->variables, nodes);
    PSC_TAKE(arena, self->barriers, 4 * nodes);
    PSC_TAKE(arena, self->scale, nodes);
    PSC_TAKE(arena, self->point, nodes);
    PSC_TAKE(arena, self->product, nodes);
    PSC_TAKE(arena, self->magnitude, nodes);
    PSC_TAKE(arena, self->right_side, nodes);
    PSC_TAKE(arena, self->direction, nodes);
    psc_augmented_carve(&self->system, arena, nodes, nonzeros, capacity);
}

size_t psc_interior_bytes(int64_t rows, int64_t columns, int64_t nonzeros, int64_t factor_entries) {
    psc_interior unused;
    /* The block and the three arrays of the factor may each need padding. */
    psc_arena arena = {NULL, 4 * PSC_ARENA_ALIGNMENT};
    carve(&unused, &arena, rows + columns, nonzeros, 0);
    arena.used +=
        (uint64_t)(factor_entries < INT32_MAX ? factor_entries : INT32_MAX) * PSC_LDL_ENTRY_BYTES;
    return arena.used < SIZE_MAX ? (size_t)arena.used : SIZE_MAX;
}

static bool analyse(psc_interior *self, double max_flops) {
    psc_graph *graph = &self->system.graph;
    psc_ldl *ldl = &self->system.ldl;
    /* Every edge is an entry of the factor, and they cost least when spread evenly. */
    double edges = psc_graph_count(graph, &self->problem, NULL);
    if (edges > ldl->capacity || edges * edges > max_flops * self->nodes)
        return false;
    psc_graph_fill(graph, &self->problem, NULL);
    if (!psc_graph_order(graph, ldl->order, ldl->scratch, ldl->indices, ldl->capacity, max_flops))
        return false;
    psc_graph_fill(graph, &self->problem, NULL);
    return psc_ldl_analyse(ldl, graph, max_flops);
}

psc_interior *psc_interior_create(const psc_interior_problem *problem, void *block, size_t bytes,
                                  double max_flops) {
    int64_t nodes = (int64_t)problem->rows + problem->columns;
    int64_t nonzeros = problem->starts[problem->rows];
    size_t fixed = psc_interior_bytes(problem->rows, problem->columns, nonzeros, 0);
    if (!block || bytes < fixed || nodes > INT32_MAX - 2 || nonzeros > INT32_MAX / 2)
        return NULL;
    size_t capacity = (bytes - fixed) / PSC_LDL_ENTRY_BYTES;
    psc_arena arena = {(char *)block + (0 - (uintptr_t)block) % PSC_ARENA_ALIGNMENT, 0};
    psc_interior *self = (void *)arena.base;
    *self =
        (psc_interior){.problem = *problem, .columns = problem->columns, .nodes = (int32_t)nodes};
    carve(self, &arena, nodes, nonzeros, capacity < INT32_MAX ? (int64_t)capacity : INT32_MAX);
    return analyse(self, max_flops) ? self : NULL;
}

/* A factorisation and about four refined solves. Double-double takes some ten times as many. */
double psc_interior_flops(const psc_interior *self) {
    const psc_ldl *ldl = &self->system.ldl;
    return (ldl->twofold ? 10 : 1) * (ldl->flops + 16.0 * ldl->starts[self->nodes]) +
           20.0 * self->system.graph.starts[self->nodes] + 200.0 * self->nodes;
}

void psc_interior_start(psc_interior *self, const psc_interior_penalty *penalty) {
    self->steps = 0;
    self->weighted = penalty != NULL;
    self->may_retry = !penalty;
    psc_interior_begin(self, penalty, false);
}

static double finite_or_zero(double value) {
    return isfinite(value) ? value : 0;
}

/* At a solution the y_i of an inequality is the dual of the bound it points to. Capping it by that
 * dual makes its sign valid, and its product with a distant bound small. */
static void write_scaled_y(const psc_interior *self, double *y) {
    for (int32_t k = self->columns; k < self->nodes; k++)
        y[k - self->columns] = psc_variable_moves(&self->variables[k]) ? 0 : self->point[k];
    for (const psc_barrier *b = self->barriers; b < self->barriers + self->barrier_count; b++)
        if (b->node >= self->columns && !b->is_on_y)
            y[b->node - self->columns] -=
                b->sign * psc_interior_clip(-b->sign * self->point[b->node], 0, 2 * b->dual);
}

/* Rows that no x can change are a Farkas vector by themselves. It is offered on the first step,
 * when every other multiplier is zero, and then withdrawn in case it was too weak to count. */
static void write_y(const psc_interior *self, double *y) {
    double cutoff = 0;
    write_scaled_y(self, y);
    for (int32_t i = 0; i < self->problem.rows && !self->weighted; i++)
        cutoff = fmax(cutoff, NEGLIGIBLE * fabs(y[i]));
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++) {
        double constant = self->weighted || self->steps == 1 ? self->variables[k].constant_y : 0;
        double varying = fabs(y[i]) > cutoff ? self->y_unit * self->scale[k] * y[i] : 0;
        y[i] = finite_or_zero(constant + varying);
    }
}

/* One large violation puts the start so far out that rounding can hide a verdict on rows of small
 * scale. A caller who asks on after the end gets a second run, which starts close in. */
bool psc_interior_step(psc_interior *self, double *x, double *y) {
    const psc_interior_problem *problem = &self->problem;
    if (self->steps < MAX_STEPS && self->steps++ > 0) {
        if (!self->finished) {
            psc_interior_advance(self);
        } else if (self->may_retry) {
            self->may_retry = false;
            psc_interior_begin(self, NULL, true);
        }
    }
    for (int32_t j = 0; j < self->columns; j++)
        x[j] = psc_interior_clip(finite_or_zero(self->scale[j] * self->point[j]),
                                 problem->x_lower[j], problem->x_upper[j]);
    write_y(self, y);
    return self->steps < MAX_STEPS && (!self->finished || self->may_retry);
}
