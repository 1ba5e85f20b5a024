/* The symmetric matrix K = [P A^T; A 0], less its diagonal, as a graph: a node for each column of
 * A, then one for each row. */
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

/* Finds the diagonal S for which the entries of A in S K S are near one. Columns are divided by
 * their norms if those are given, and then only the rows are evened out. */
void psc_graph_equilibrate(const psc_graph *self, const psc_interior_problem *problem,
                           double *scale, int sweeps, const double *column_norms);

/* Replaces K by S K S, and multiplies P by a factor besides. */
void psc_graph_scale(psc_graph *self, const double *scale, double form_factor);

static inline int32_t psc_graph_degree(const psc_graph *self, int32_t node) {
    return self->starts[node + 1] - self->starts[node];
}

#endif
