/* The memory, the analysis, and the way back to the caller's units. */
#include "interior/state.h"

enum { MAX_STEPS = 200 };

/* Multipliers below this share of the largest are left out of a Farkas vector. */
static const double NEGLIGIBLE = 1e-13;

static void take_vectors(psc_interior *self, psc_arena *arena) {
    double **vectors[] = {&self->scale,  &self->lower,          &self->upper,     &self->value,
                          &self->point,  &self->constant,       &self->stiffness, &self->centre,
                          &self->slope,  &self->form_stiffness, &self->softness,  &self->knee,
                          &self->anchor, &self->compliance,     &self->residual,  &self->magnitude};
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), self->nodes);
    for (psc_heading *h = self->headings; h < self->headings + PSC_COUNT(self->headings); h++) {
        double **of_heading[] = {&h->right_side, &h->direction, &h->drift, &h->step};
        psc_take_vectors(arena, of_heading, PSC_COUNT(of_heading), self->nodes);
    }
    PSC_TAKE(arena, self->ray, self->columns);
    PSC_TAKE(arena, self->is_constant, self->nodes);
    PSC_TAKE(arena, self->is_hard, self->nodes);
}

psc_interior *psc_interior_create(psc_interior_size size, psc_dense dense, psc_arena *arena) {
    int32_t nodes = size.rows + size.columns;
    psc_interior *self = psc_take(arena, 1, sizeof *self);
    if (!self)
        return NULL;
    *self = (psc_interior){.columns = size.columns,
                           .nodes = nodes,
                           .most_cones = size.cones,
                           .cones.threads = dense.threads};
    take_vectors(self, arena);
    for (int side = 0; side < PSC_SIDES; side++)
        psc_barriers_init(&self->barriers[side], (psc_side)side, nodes, arena);
    PSC_TAKE(arena, self->cones.each, size.cones);
    psc_spans_init(&self->spans, nodes, dense.threads, arena);
    psc_augmented_init(&self->system, nodes, size.nonzeros, size.factor_entries, dense, arena);
    return self;
}

double psc_interior_bytes(psc_interior_size size) {
    const double by_node = sizeof(psc_supernode) + 60 * sizeof(double) +
                           (3 + PSC_ORDER_SCRATCH + PSC_LDL_MOST_THREADS) * sizeof(int32_t);
    return by_node * (size.rows + size.columns) + (double)sizeof(psc_cone) * size.cones +
           2.0 * (2 * sizeof(int32_t) + sizeof(double)) * size.nonzeros +
           (double)PSC_FACTOR_ENTRY_BYTES * size.factor_entries;
}

bool psc_interior_analyse(psc_interior *self, const psc_interior_problem *problem, double budget) {
    psc_graph *graph = &self->system.graph;
    psc_pattern *pattern = &self->system.ldl.pattern;
    /* A read of the ordering costs about four; a run has some 15 factorisations, dense and cheap.
     */
    psc_factor_limits limits = {pattern->capacity, budget, fmax(budget / 40, 5e6),
                                self->system.ldl.dense.control};
    self->problem = *problem;
    self->system.ldl.twofold = false;
    psc_graph_fill(graph, problem, NULL);
    psc_order_room room = {pattern->scratch, self->system.ldl.loader.slots, pattern->rows};
    psc_order_kind kind = psc_find_order(graph, pattern->order, room, limits);
    self->is_graph_fresh = true;
    return kind != PSC_NO_ORDER &&
           psc_pattern_analyse(pattern, graph,
                               kind == PSC_BAND_ORDER ? PSC_BAND_LEAF_DEGREE : PSC_LEAF_DEGREE,
                               limits);
}

/* A factorisation and about four refined solves. */
static double cost_of_step(double factor_cost, double entries, double edges, double nodes) {
    return factor_cost + 12 * entries + 40 * edges + 200 * nodes;
}

/* Every edge is an entry of the factor, and they cost least when dense and spread evenly. */
double psc_interior_least_cost(psc_interior_size size, double width) {
    double nodes = size.rows + size.columns, edges = size.nonzeros;
    return cost_of_step(fmax(edges * edges / nodes / 4, width * width * width / 24), edges, edges,
                        nodes);
}

/* Double-double takes some ten times as long, and a cone as long as six nodes. */
double psc_interior_cost(const psc_interior *self) {
    const psc_ldl *ldl = &self->system.ldl;
    double slowness = ldl->twofold ? 10 : 1;
    return cost_of_step(slowness * ldl->pattern.cost, slowness * ldl->pattern.entries,
                        self->system.graph.starts[self->nodes] / 2.0,
                        self->nodes + 6.0 * self->most_cones);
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
static void write_scaled_y(const psc_interior *self, const psc_span *span, double *y) {
    for (int32_t k = span->begin; k < span->end; k++)
        y[k - self->columns] = psc_node_moves(self, k) ? 0 : self->point[k];
    PSC_FOR_EACH_SIDE (b, self, span)
        for (int32_t k = span->begin; !psc_is_cap(b) && k < span->end; k++)
            y[k - self->columns] -=
                b->sign * psc_clip(-b->sign * self->point[k], 0, 2 * b->dual[k]);
}

/* Rows that no x can change are a Farkas vector by themselves. It is offered on the first step,
 * when every other multiplier is zero, and then withdrawn in case it was too weak to count. */
static void write_y(const psc_interior *self, double *y) {
    double cutoff = 0;
    for (const psc_span *span = self->spans.each; span < self->spans.each + self->spans.count;
         span++)
        if (span->has_rows)
            write_scaled_y(self, span, y);
    for (int32_t i = 0; i < self->problem.rows && !self->weighted; i++)
        cutoff = psc_max(NEGLIGIBLE * fabs(y[i]), cutoff);
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++) {
        double constant = self->weighted || self->steps == 1 ? self->constant[k] : 0;
        double varying = fabs(y[i]) > cutoff ? self->y_unit * self->scale[k] * y[i] : 0;
        y[i] = finite_or_zero(constant + varying);
    }
}

typedef struct answer {
    const psc_interior *self;
    double *x;
} answer;

enum { RAY_STEPS = 15 };

/* A column on a ray of its own goes a hundred times further in each step. Counts those. */
static void write_x(const void *context, psc_span *span) {
    const psc_interior *self = ((const answer *)context)->self;
    double *x = ((const answer *)context)->x;
    for (int32_t j = span->begin; !span->has_rows && j < span->end; j++) {
        double value = self->constant[j] + self->scale[j] * self->point[j];
        if (self->ray[j] != 0) {
            value += self->ray[j] * (1 + fabs(self->constant[j])) *
                     pow(100, fmin(self->steps, RAY_STEPS));
            span->tally.sum[0]++;
        }
        x[j] = psc_clip(finite_or_zero(value), self->problem.x_lower[j], self->problem.x_upper[j]);
    }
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
    bool is_running = psc_sweep_spans(&self->spans, write_x, &(answer){self, x}).sum[0] > 0 &&
                      self->steps < RAY_STEPS;
    write_y(self, y);
    return self->steps < MAX_STEPS && (!self->finished || self->may_retry || is_running);
}

double psc_interior_complementarity(const psc_interior *self) {
    return self->mu;
}

bool psc_interior_is_idle(const psc_interior *self) {
    return self->idleness >= PSC_PATIENCE_IN_NOISE;
}

double psc_interior_gap(const psc_interior *self) {
    return self->mu * (double)self->pairs * self->y_unit;
}

/* The duals of a row's two caps add up to its violation, so it holds if both tend to zero. */
static void round_to_kinks(const psc_interior *self, const psc_span *span, double *x) {
    const psc_interior_problem *problem = &self->problem;
    for (int32_t k = span->begin; psc_span_has(span, PSC_LOWER_CAP) && k < span->end; k++) {
        int32_t i = k - self->columns, p = problem->starts[i];
        if (!psc_is_term_row(problem, i) || problem->starts[i + 1] != p + 1 ||
            self->softness[k] != 0)
            continue;
        int32_t j = problem->indices[p];
        if (self->barriers[PSC_LOWER_CAP].is_active[k] &&
            self->barriers[PSC_UPPER_CAP].is_active[k])
            x[j] = psc_interior_clip(problem->lower[i] / problem->values[p], problem->x_lower[j],
                                     problem->x_upper[j]);
    }
}

static void round_to_bounds(const psc_interior *self, const psc_span *span, double *x) {
    PSC_FOR_EACH_SIDE (b, self, span)
        for (int32_t j = span->begin; j < span->end; j++)
            if (b->is_active[j])
                x[j] = (b->side == PSC_LOWER ? self->problem.x_lower : self->problem.x_upper)[j];
}

/* The rows go first, so that a bound wins over a kink. */
void psc_interior_round(const psc_interior *self, double *x) {
    for (int32_t k = self->spans.count - 1; k >= 0; k--) {
        const psc_span *span = &self->spans.each[k];
        (span->has_rows ? round_to_kinks : round_to_bounds)(self, span, x);
    }
}
