/* The symmetric matrix K = [0 A^T; A 0] as a graph: a node for each column of A, then one a row. */
#ifndef PSC_INTERIOR_GRAPH_H
#define PSC_INTERIOR_GRAPH_H

#include "arena.h"
#include "interior.h"

typedef struct {
    int32_t columns, nodes;
    int32_t *starts, *neighbours;
    double *values;
} psc_graph;

void psc_graph_carve(psc_graph *self, psc_arena *arena, int64_t nodes, int64_t nonzeros);

/* Leaves out zeros, fixed columns, free rows and, unless weights is NULL, rows of weight zero. */
void psc_graph_fill(psc_graph *self, const psc_interior_problem *problem, const double *weights);

/* The number of edges that psc_graph_fill would store. The graph must be filled afterwards. */
int32_t psc_graph_count(psc_graph *self, const psc_interior_problem *problem,
                        const double *weights);

/* product = K vector and magnitude = |K| |vector|. */
void psc_graph_multiply(const psc_graph *self, const double *vector, double *product,
                        double *magnitude);

/* Replaces K by S K S, whose entries are near one, and writes the diagonal of S. */
void psc_graph_equilibrate(psc_graph *self, double *scale);

enum { PSC_ORDER_SCRATCH = 9 };

/* Writes a fill-reducing elimination order, or returns false on finding that the factor exceeds
 * capacity entries or max_flops, or that the search itself exceeds max_flops. Overwrites the
 * neighbours, capacity entries of pool and PSC_ORDER_SCRATCH entries a node of scratch. */
bool psc_graph_order(psc_graph *self, int32_t *order, int32_t *scratch, int32_t *pool,
                     int32_t capacity, double max_flops);

static inline int32_t psc_graph_degree(const psc_graph *self, int32_t node) {
    return self->starts[node + 1] - self->starts[node];
}

#endif
