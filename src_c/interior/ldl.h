/* Sparse L D L^T, without pivoting, of a graph's matrix plus a diagonal that is positive on the
 * columns of A and negative on its rows. Such a quasi-definite matrix has one in every order. */
#ifndef PSC_INTERIOR_LDL_H
#define PSC_INTERIOR_LDL_H

#include "graph.h"
#include "twofold.h"

typedef struct {
    int32_t nodes, capacity;
    int32_t *order, *place;    /* the node at each place of the elimination, and the inverse */
    int32_t *starts, *indices; /* L by columns, below the diagonal */
    int32_t *panel;            /* the first column of the panel that holds each column */
    int32_t *scratch;
    psc_split_array values, pivots, work;
    bool twofold; /* whether to factorise and solve in double-double */
    double flops; /* of one factorisation in double */
} psc_ldl;

enum { PSC_LDL_ENTRY_BYTES = sizeof(int32_t) + 2 * sizeof(double) };

void psc_ldl_carve(psc_ldl *self, psc_arena *arena, int64_t nodes, int64_t capacity);

/* Finds the pattern of L for self->order. Returns false if it exceeds the capacity or max_flops. */
bool psc_ldl_analyse(psc_ldl *self, const psc_graph *graph, double max_flops);

/* The graph may have lost edges since the analysis. */
void psc_ldl_factorise(psc_ldl *self, const psc_graph *graph, const double *diagonal);

/* Replaces the right-hand side by the solution. */
void psc_ldl_solve(psc_ldl *self, double *vector);

#endif
