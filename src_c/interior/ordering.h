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

typedef struct psc_order_room {
    int32_t *by_node; /* PSC_ORDER_SCRATCH entries for each */
    int32_t *lists;   /* as long as the graph's neighbours */
    int32_t *pool;    /* limits.entries, which must be at least the edges */
} psc_order_room;

psc_order_kind psc_find_order(const psc_graph *graph, int32_t *order, psc_order_room room,
                              psc_factor_limits limits);

#endif
