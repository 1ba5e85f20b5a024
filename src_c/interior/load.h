/* Writes the matrix, less the updates of its leaves, into the columns of a factor. */
#ifndef PSC_INTERIOR_LOAD_H
#define PSC_INTERIOR_LOAD_H

#include "interior/leaves.h"

/* What it finds out about a graph in one factorisation serves the next ones, until it is told to
 * forget. The updates of leaves whose diagonal entry stays the same are summed only then, and kept
 * in the low half of the factor while that is free. For least squares they are the Gram matrix. */
typedef struct psc_loader {
    bool is_known;
    const bool *is_constant; /* by node, or NULL */
    int32_t *slots;          /* by edge: its row in the node's own column, or its kind */
    unsigned char *kinds;    /* by node: a bit for each kind of edge that it has */
    double *known;           /* by node: one over its diagonal entry, and then over its pivot */
} psc_loader;

/* The kinds of edges: to a later node; to an earlier one that is no leaf; to a leaf whose last
 * neighbour this is, which updates the diagonal alone; to another leaf; and to a constant one. */
enum { PSC_TO_LATER, PSC_TO_EARLIER, PSC_TO_LAST_OF_LEAF, PSC_TO_LEAF, PSC_TO_CONSTANT };

typedef struct psc_column {
    int32_t place, height;
    const int32_t *places; /* row r of the factor is at values[places[r]] */
    psc_split_array values;
    bool is_twofold;
} psc_column;

void psc_loader_init(psc_loader *self, int32_t nodes, int64_t nonzeros, psc_arena *arena);

static inline void psc_forget_graph(psc_loader *self, const bool *is_constant) {
    self->is_known = false;
    self->is_constant = is_constant;
}

/* Elimination is stable while a diagonal entry is not lost in the rounding of what the neighbours
 * before it add, which is edge^2 / pivot for each. So it gets that much more, which is returned. */
double psc_load_column(const psc_loader *self, const psc_leaves *leaves, psc_column column,
                       double diagonal);

#endif
