/* Sparse L D L^T, without pivoting, of a graph's matrix plus a diagonal that makes it positive
 * definite on the columns of A and negative on its rows. Such a quasi-definite matrix has one in
 * every order. */
#ifndef PSC_INTERIOR_LDL_H
#define PSC_INTERIOR_LDL_H

#include "dense/dense.h"
#include "interior/load.h"

enum { PSC_LDL_MOST_THREADS = 16 };

typedef struct {
    psc_pattern pattern;
    psc_dense dense;
    psc_split_array values, pivots, work, gathered;
    double *inverses; /* see leaves.h */
    bool *has_leaves; /* likewise */
    psc_loader loader;
    double *floors;  /* by place, with the regularisation */
    int32_t *places; /* for each thread: where each row is in the supernode at hand */
    bool has_halves;
    bool twofold; /* whether to factorise and solve in double-double */
} psc_ldl;

void psc_ldl_init(psc_ldl *self, int32_t nodes, int64_t nonzeros, int32_t capacity, psc_dense dense,
                  psc_arena *arena);

/* The graph may have lost edges since the analysis. The floors are the part of the diagonal
 * beside P's own: only rounding can shrink a pivot below that. Refinement must take out what load.h
 * adds to the diagonal. False if a halt cut it short. */
bool psc_ldl_factorise(psc_ldl *self, const psc_graph *graph, const double *diagonal,
                       const double *floors);

/* The two vectors must differ. */
void psc_ldl_solve(psc_ldl *self, const psc_graph *graph, const double *right_side,
                   double *solution);

#endif
