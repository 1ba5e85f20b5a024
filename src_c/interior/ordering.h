/* A fill-reducing order of elimination. */
#ifndef PSC_INTERIOR_ORDERING_H
#define PSC_INTERIOR_ORDERING_H

#include "interior/graph.h"
#include "support/control.h"

enum { PSC_ORDER_SCRATCH = 14 };

/* An analysis gives up on finding that it would pass one of these. */
typedef struct psc_factor_limits {
    int32_t entries;
    double flops;         /* of one factorisation */
    double reads;         /* of list entries, by the ordering */
    psc_control *control; /* and on a halt */
} psc_factor_limits;

typedef enum psc_order_kind { PSC_NO_ORDER, PSC_BAND_ORDER, PSC_SEARCHED_ORDER } psc_order_kind;

/* A search overwrites the graph's neighbours, limits.entries entries of the pool,
 * which must be at least the edges, and
 * PSC_ORDER_SCRATCH entries a node of scratch. */
psc_order_kind psc_find_order(psc_graph *graph, int32_t *order, int32_t *scratch, int32_t *pool,
                              psc_factor_limits limits);

#endif
