/* Where the factor L of a graph's matrix has entries. Its columns are grouped into supernodes, each
 * stored as one dense panel, but for the leaves (see leaves.h), which come first. Rows and columns
 * are named by their place in the elimination. */
#ifndef PSC_INTERIOR_PATTERN_H
#define PSC_INTERIOR_PATTERN_H

#include "interior/ordering.h"

/* The rows [begin, end) of an earlier supernode, which are columns of the one that it updates. */
typedef struct psc_source {
    int32_t supernode, begin, end;
} psc_source;

typedef struct psc_supernode {
    int32_t first, width, height; /* its rows start with its own columns */
    int32_t parent;               /* the first supernode that it updates, or -1 */
    int32_t half;                 /* see halves.h */
    int32_t row_start, value_start, source_start, source_count;
    double cost, subtree_cost; /* of computing it, and its descendants too */
} psc_supernode;

typedef struct psc_pattern {
    int32_t nodes, leaves, count; /* the last of the supernodes */
    int32_t *order, *place;       /* the node at each place of the elimination, and the inverse */
    int32_t *last_neighbour;      /* by node: of a leaf, its place */
    signed char *run_step; /* by node: 1 or -1 if the places of a leaf's neighbours go so, else 0 */
    psc_supernode *supernodes;
    int32_t *rows; /* the pool, whose end holds the sources */
    psc_source *sources;
    int32_t *scratch;
    int32_t capacity, entries;
    double flops, cost; /* of one factorisation; the cost is in the time of a sparse operation */
} psc_pattern;

static inline bool psc_is_leaf(const psc_pattern *self, int32_t node) {
    return self->place[node] < self->leaves;
}

void psc_pattern_init(psc_pattern *self, int32_t nodes, int32_t capacity, psc_arena *arena);

/* Finds the pattern for self->order, which it rearranges to no harm. A leaf has at most
 * `leaf_degree` neighbours. False if it gave up. */
bool psc_pattern_analyse(psc_pattern *self, const psc_graph *graph, int32_t leaf_degree,
                         psc_factor_limits limits);

#endif
