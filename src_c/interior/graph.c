#include "interior/graph.h"

#include "interior/tuning.h"
#include "support/parallel.h"

void psc_graph_init(psc_graph *self, psc_arena *arena, int64_t nodes, int64_t nonzeros,
                    int threads) {
    self->threads = threads;
    PSC_TAKE(arena, self->starts, nodes + 2);
    PSC_TAKE(arena, self->neighbours, 2 * nonzeros);
    PSC_TAKE(arena, self->values, 2 * nonzeros);
}

/* Advances the cursors of both ends of an edge, and stores the edge there if asked. */
static inline void visit_edge(psc_graph *self, int32_t from, int32_t to, double value,
                              int32_t *cursors, bool store) {
    int32_t at_from = cursors[from]++, at_to = cursors[to]++;
    if (store) {
        self->neighbours[at_from] = to;
        self->neighbours[at_to] = from;
        self->values[at_from] = self->values[at_to] = value;
    }
}

static void visit_edges(psc_graph *self, const psc_interior_problem *problem, const double *weights,
                        int32_t *cursors, bool store) {
    const psc_interior_form *form = &problem->form;
    for (int32_t j = 0; form->diagonal && j < problem->columns; j++)
        for (int32_t p = form->starts[j]; p < form->starts[j + 1]; p++)
            if (!psc_is_fixed_column(problem, j) && !psc_is_fixed_column(problem, form->indices[p]))
                visit_edge(self, j, form->indices[p], form->values[p], cursors, store);
    for (int32_t i = 0, row = self->columns; i < problem->rows; i++, row++) {
        if ((isinf(problem->lower[i]) && isinf(problem->upper[i])) || (weights && weights[i] == 0))
            continue;
        for (int32_t p = problem->starts[i]; p < problem->starts[i + 1]; p++)
            if (problem->values[p] != 0 && !psc_is_fixed_column(problem, problem->indices[p]))
                visit_edge(self, row, problem->indices[p], problem->values[p], cursors, store);
    }
    for (int32_t i = 0, row = self->columns; problem->cone_sizes && i < problem->rows; i++, row++)
        for (int32_t b = 1; b < psc_cone_size(problem, i); b++)
            for (int32_t a = 0; a < b; a++)
                visit_edge(self, row + a, row + b, 0, cursors, store);
}

/* The counts leave each node's start one place late, where it serves as its cursor. */
void psc_graph_fill(psc_graph *self, const psc_interior_problem *problem, const double *weights) {
    self->columns = problem->columns;
    self->nodes = problem->columns + problem->rows;
    memset(self->starts, 0, ((size_t)self->nodes + 2) * sizeof *self->starts);
    visit_edges(self, problem, weights, self->starts + 2, false);
    for (int32_t k = 0; k < self->nodes; k++)
        self->starts[k + 2] += self->starts[k + 1];
    visit_edges(self, problem, weights, self->starts + 1, true);
}

enum { MOST_TASKS = 64 };

typedef struct sweep {
    const psc_graph *graph;
    psc_nodes_fn *run;
    const void *context;
    int tasks;
    bool *holds;
} sweep;

/* A node costs about two edges. */
static int64_t work_before(const psc_graph *self, int32_t node) {
    return self->starts[node] + 2 * (int64_t)node;
}

static int32_t first_node(const sweep *s, int task) {
    int64_t work = work_before(s->graph, s->graph->nodes) * task / s->tasks;
    int32_t low = 0, high = s->graph->nodes;
    while (low < high) {
        int32_t middle = low + (high - low) / 2;
        if (work_before(s->graph, middle) < work)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void sweep_task(const void *context, int task) {
    const sweep *s = context;
    s->holds[task] = s->run(s->context, first_node(s, task), first_node(s, task + 1));
}

bool psc_graph_sweep(const psc_graph *self, psc_nodes_fn *run, const void *context) {
    int tasks = (int)psc_min_count(work_before(self, self->nodes) / PSC_EDGES_A_TASK, MOST_TASKS);
    if (tasks < 2 || self->threads == 1)
        return run(context, 0, self->nodes);
    bool holds[MOST_TASKS];
    psc_share_tasks(self->threads, tasks, sweep_task, &(sweep){self, run, context, tasks, holds});
    return !memchr(holds, false, (size_t)tasks);
}

typedef struct multiplication {
    psc_graph graph;
    const double *vector;
    double *product, *magnitude;
} multiplication;

static bool multiply_nodes(const void *context, int32_t begin, int32_t end) {
    const multiplication m = *(const multiplication *)context;
    for (int32_t k = begin; k < end; k++)
        m.product[k] = psc_graph_product(&m.graph, k, m.vector, &m.magnitude[k]);
    return true;
}

void psc_graph_multiply(const psc_graph *self, const double *vector, double *product,
                        double *magnitude) {
    psc_graph_sweep(self, multiply_nodes, &(multiplication){*self, vector, product, magnitude});
}
