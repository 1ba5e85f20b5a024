/* The symmetric matrix K = [0 A^T; A 0] as a graph: a node for each column of A, then one a row. */
#ifndef PSC_INTERIOR_GRAPH_H
#define PSC_INTERIOR_GRAPH_H

#include "interior/problem.h"

typedef struct {
    int32_t columns, nodes;
    int32_t *starts, *neighbours;
    double *values;
} psc_graph;

void psc_graph_init(psc_graph *self, psc_arena *arena, int64_t nodes, int64_t nonzeros);

/* Leaves out zeros, fixed columns, free rows and, unless weights is NULL, rows of weight zero. */
void psc_graph_fill(psc_graph *self, const psc_interior_problem *problem, const double *weights);

/* product = K vector and magnitude = |K| |vector|. */
void psc_graph_multiply(const psc_graph *self, const double *vector, double *product,
                        double *magnitude);

/* Replaces K by S K S, whose entries are near one, and writes the diagonal of S. Columns are
 * divided by their norms if those are given, and then only the rows are evened out. */
void psc_graph_equilibrate(psc_graph *self, double *scale, int sweeps, const double *column_norms);

static inline int32_t psc_graph_degree(const psc_graph *self, int32_t node) {
    return self->starts[node + 1] - self->starts[node];
}

#endif
