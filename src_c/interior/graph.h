/* The symmetric matrix K = [P A^T; A 0], less its diagonal, as a graph: a node for each column of
 * A, then one for each row. The rows of a cone are joined too, by edges that start at zero. */
#ifndef PSC_INTERIOR_GRAPH_H
#define PSC_INTERIOR_GRAPH_H

#include "interior/problem.h"

typedef struct {
    int32_t columns, nodes;
    int32_t *starts, *neighbours;
    double *values;
    int threads;
} psc_graph;

void psc_graph_init(psc_graph *self, psc_arena *arena, int64_t nodes, int64_t nonzeros,
                    int threads);

/* Threaded, over runs of nodes with about as many edges each. True if every run returns true. */
typedef bool psc_nodes_fn(const void *context, int32_t begin, int32_t end);
bool psc_graph_sweep(const psc_graph *self, psc_nodes_fn *run, const void *context);

/* One entry of K vector; and unless that is NULL, of |K| |vector|. */
PSC_INLINE double psc_graph_product(const psc_graph *self, int32_t node, const double *vector,
                                    double *magnitude) {
    double sum = 0, size = 0;
    int32_t p = self->starts[node], end = self->starts[node + 1];
    for (; p + 4 <= end; p += 4) { /* a quarter as many additions wait for each other */
        const double *values = self->values + p;
        const int32_t *at = self->neighbours + p;
        double a = values[0] * vector[at[0]], b = values[1] * vector[at[1]];
        double c = values[2] * vector[at[2]], d = values[3] * vector[at[3]];
        sum += (a + c) + (b + d);
        size += (fabs(a) + fabs(c)) + (fabs(b) + fabs(d));
    }
    for (; p < end; p++) {
        double term = self->values[p] * vector[self->neighbours[p]];
        sum += term;
        size += fabs(term);
    }
    if (magnitude)
        *magnitude = size;
    return sum;
}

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
void psc_graph_scale(psc_graph *self, double *scale, double form_factor);

static inline int32_t psc_graph_degree(const psc_graph *self, int32_t node) {
    return self->starts[node + 1] - self->starts[node];
}

#endif
