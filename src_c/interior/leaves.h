/* A leaf is a node of few neighbours, all of which are eliminated after it. Its column of L is its
 * list in the graph over its own diagonal entry, so nothing is stored for it. With every column of
 * A a leaf, the rest of the factor is that of the normal equations. Sums are in double-double if
 * the array that takes them has a low part. */
#ifndef PSC_INTERIOR_LEAVES_H
#define PSC_INTERIOR_LEAVES_H

#include "dense/twofold.h"
#include "interior/pattern.h"

typedef struct psc_leaves {
    const psc_graph *graph;
    const psc_pattern *pattern;
    bool *has_leaves; /* by node: among its neighbours */
    double *inverse;  /* by node: one over a leaf's pivot, and zero for the others */
} psc_leaves;

/* Also leaves one over every entry of the diagonal in `all`. */
void psc_invert_leaves(const psc_leaves *self, const double *diagonal, double *all);

/* Subtracts a leaf's update from the column at place `first`, which it is joined to by `edge`. Row
 * r of the factor is at column[places[r]]. */
void psc_subtract_leaf(const psc_leaves *self, int32_t leaf, double edge, int32_t first,
                       const int32_t *places, psc_split_array column);

/* The leaves' share of solving with L, and with L^T. `rest` is by place. */
void psc_leaves_forward(const psc_leaves *self, const double *right_side, double *solution,
                        psc_split_array rest);
void psc_leaves_backward(const psc_leaves *self, psc_split_array rest, double *solution);

#endif
