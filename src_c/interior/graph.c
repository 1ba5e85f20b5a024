#include "interior/graph.h"

#include <math.h>
#include <string.h>

void psc_graph_init(psc_graph *self, psc_arena *arena, int64_t nodes, int64_t nonzeros) {
    PSC_TAKE(arena, self->starts, nodes + 2);
    PSC_TAKE(arena, self->neighbours, 2 * nonzeros);
    PSC_TAKE(arena, self->values, 2 * nonzeros);
}

/* Advances the cursors of both ends of each edge, and stores the edge there if asked. */
static void visit_edges(psc_graph *self, const psc_interior_problem *problem, const double *weights,
                        int32_t *cursors, bool store) {
    for (int32_t i = 0, row = self->columns; i < problem->rows; i++, row++) {
        if ((isinf(problem->lower[i]) && isinf(problem->upper[i])) || (weights && weights[i] == 0))
            continue;
        for (int32_t p = problem->starts[i]; p < problem->starts[i + 1]; p++) {
            int32_t column = problem->indices[p];
            if (problem->values[p] == 0 || problem->x_lower[column] == problem->x_upper[column])
                continue;
            int32_t in_row = cursors[row]++, in_column = cursors[column]++;
            if (store) {
                self->neighbours[in_row] = column;
                self->neighbours[in_column] = row;
                self->values[in_row] = self->values[in_column] = problem->values[p];
            }
        }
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
