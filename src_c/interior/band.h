/* The order of a band, which needs no search: the rows, and then the columns from both ends to the
 * middle. That fills no more than from one end, and gives two threads a half each. */
#ifndef PSC_INTERIOR_BAND_H
#define PSC_INTERIOR_BAND_H

#include "interior/graph.h"

/* Orders the nodes of degree `most` or less, if the fill between the columns is little more than
 * the edges, so that no other order could gain much. `first` has a place for each
 * node. */
bool psc_order_band(const psc_graph *graph, int32_t most, int32_t *order, int32_t *first);

#endif
