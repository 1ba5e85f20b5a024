/* The memory, the analysis, and the way back to the caller's units. */
#include "interior/state.h"

enum { MAX_STEPS = 200 };

/* Multipliers below this share of the largest are left out of a Farkas vector. */
static const double NEGLIGIBLE = 1e-13;

psc_interior *psc_interior_create(psc_interior_size size, psc_dense dense, psc_arena *arena) {
    int32_t nodes = size.rows + size.columns;
    psc_interior *self = psc_take(arena, 1, sizeof *self);
    if (!self)
        return NULL;
    *self = (psc_interior){.columns = size.columns, .nodes = nodes};
    PSC_TAKE(arena, self->variables, nodes);
    PSC_TAKE(arena, self->barriers, 2 * ((int64_t)nodes + size.rows));
    double **vectors[] = {&self->scale,     &self->point,      &self->product,
                          &self->magnitude, &self->right_side, &self->direction};
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), nodes);
    psc_augmented_init(&self->system, nodes, size.nonzeros, size.factor_entries, dense, arena);
    return self;
}

double psc_interior_bytes(psc_interior_size size) {
    const double by_node = sizeof(psc_variable) + 4 * sizeof(psc_barrier) + sizeof(psc_supernode) +
                           17 * sizeof(double) +
                           (3 + PSC_ORDER_SCRATCH + PSC_LDL_MOST_THREADS) * sizeof(int32_t);
    return by_node * (size.rows + size.columns) +
           2.0 * (sizeof(int32_t) + sizeof(double)) * size.nonzeros +
           (double)PSC_FACTOR_ENTRY_BYTES * size.factor_entries;
}

bool psc_interior_analyse(psc_interior *self, const psc_interior_problem *problem, double budget) {
    psc_graph *graph = &self->system.graph;
    psc_pattern *pattern = &self->system.ldl.pattern;
    /* A read misses the cache and costs ten; a run has some 15 factorisations, dense and cheap. */
    psc_factor_limits limits = {pattern->capacity, budget, fmax(budget / 200, 5e6),
                                self->system.ldl.dense.control};
    self->problem = *problem;
    self->system.ldl.twofold = false;
    psc_graph_fill(graph, problem, NULL);
    if (!psc_find_order(graph, pattern->order, pattern->scratch, pattern->rows, limits))
        return false;
    psc_graph_fill(graph, problem, NULL);
    return psc_pattern_analyse(pattern, graph, limits);
}

/* A factorisation and about four refined solves. */
static double cost_of_step(double factor_cost, double entries, double edges, double nodes) {
    return factor_cost + 16 * entries + 40 * edges + 200 * nodes;
}

/* Every edge is an entry of the factor, and they cost least when dense and spread evenly. */
double psc_interior_least_cost(psc_interior_size size) {
    double nodes = size.rows + size.columns, edges = size.nonzeros;
    return cost_of_step(edges * edges / nodes / 4, edges, edges, nodes);
}

/* Double-double takes some ten times as long. */
double psc_interior_cost(const psc_interior *self) {
    const psc_ldl *ldl = &self->system.ldl;
    double slowness = ldl->twofold ? 10 : 1;
    return cost_of_step(slowness * ldl->pattern.cost, slowness * ldl->pattern.entries,
                        self->system.graph.starts[self->nodes] / 2.0, self->nodes);
}

void psc_interior_start(psc_interior *self, const psc_interior_goal *goal) {
    self->steps = 0;
    self->weighted = goal != NULL;
    self->may_retry = !goal;
    psc_interior_begin(self, goal, false);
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
        double constant = self->weighted || self->steps == 1 ? self->variables[k].constant : 0;
        double varying = fabs(y[i]) > cutoff ? self->y_unit * self->scale[k] * y[i] : 0;
        y[i] = finite_or_zero(constant + varying);
    }
}

/* A column on a ray of its own goes a hundred times further in each step. */
static bool write_x(const psc_interior *self, double *x) {
    enum { RAY_STEPS = 15 };
    bool is_running = false;
    for (int32_t j = 0; j < self->columns; j++) {
        const psc_variable *v = &self->variables[j];
        double value = v->constant + self->scale[j] * self->point[j];
        if (v->ray != 0)
            value += v->ray * (1 + fabs(v->constant)) * pow(100, fmin(self->steps, RAY_STEPS));
        is_running |= v->ray != 0 && self->steps < RAY_STEPS;
        x[j] = psc_interior_clip(finite_or_zero(value), self->problem.x_lower[j],
                                 self->problem.x_upper[j]);
    }
    return is_running;
}

/* One large violation puts the start so far out that rounding can hide a verdict on rows of small
 * scale. A caller who asks on after the end gets a second run, which starts close in. */
bool psc_interior_step(psc_interior *self, double *x, double *y) {
    if (self->steps < MAX_STEPS && self->steps++ > 0) {
        if (!self->finished) {
            psc_interior_advance(self);
        } else if (self->may_retry) {
            self->may_retry = false;
            psc_interior_begin(self, NULL, true);
        }
    }
    bool is_running = write_x(self, x);
    write_y(self, y);
    return self->steps < MAX_STEPS && (!self->finished || self->may_retry || is_running);
}

double psc_interior_complementarity(const psc_interior *self) {
    return self->mu;
}

/* The duals of a row's two caps add up to its violation, so it holds if both tend to zero. */
static void round_to_kinks(const psc_interior *self, double *x) {
    const psc_interior_problem *problem = &self->problem;
    const psc_barrier *end = self->barriers + self->barrier_count;
    for (const psc_barrier *b = self->barriers; b < end && b->is_on_y; b += 2) {
        int32_t i = b->node - self->columns, p = problem->starts[i], j = problem->indices[p];
        if (b[0].is_active && b[1].is_active && psc_is_term_row(problem, i) &&
            problem->starts[i + 1] == p + 1 && self->variables[b->node].softness == 0)
            x[j] = psc_interior_clip(problem->lower[i] / problem->values[p], problem->x_lower[j],
                                     problem->x_upper[j]);
    }
}

void psc_interior_round(const psc_interior *self, double *x) {
    round_to_kinks(self, x);
    for (const psc_barrier *b = self->barriers; b < self->barriers + self->barrier_count; b++)
        if (b->node < self->columns && b->is_active)
            x[b->node] = (b->sign > 0 ? self->problem.x_lower : self->problem.x_upper)[b->node];
}
