#include "interior/graph.h"

#include <math.h>
#include <string.h>

void psc_graph_init(psc_graph *self, psc_arena *arena, int64_t nodes, int64_t nonzeros) {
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

void psc_graph_multiply(const psc_graph *self, const double *vector, double *product,
                        double *magnitude) {
    for (int32_t k = 0; k < self->nodes; k++) {
        double sum = 0, size = 0;
        for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++) {
            double term = self->values[p] * vector[self->neighbours[p]];
            sum += term;
            size += fabs(term);
        }
        product[k] = sum;
        magnitude[k] = size;
    }
}
