#include "interior/band.h"

#include "interior/tuning.h"

/* Sets the first column of each row, and the first that each column shares a row or an edge with.
 * Returns the sum of the columns' distances from theirs, which bounds the fill between them. */
static double find_envelope(const psc_graph *graph, int32_t most, int32_t *first) {
    double envelope = 0;
    for (int32_t k = graph->nodes - 1; k >= 0; k--) {
        int32_t least = k < graph->columns ? k : graph->columns - 1;
        for (int32_t p = graph->starts[k];
             psc_graph_degree(graph, k) <= most && p < graph->starts[k + 1]; p++) {
            int32_t other = graph->neighbours[p];
            int32_t reach = other >= graph->columns && k < graph->columns ? first[other] : other;
            least = reach < least && psc_graph_degree(graph, other) <= most ? reach : least;
        }
        first[k] = least;
        envelope += k < graph->columns ? k - least : 0;
    }
    return envelope;
}

bool psc_order_band(const psc_graph *graph, int32_t most, int32_t *order, int32_t *first) {
    double envelope = find_envelope(graph, most, first), columns = graph->columns;
    if (envelope > PSC_BAND_FILL * graph->starts[graph->nodes] / 2 ||
        envelope > PSC_BAND_WIDTH * columns * columns)
        return false;
    for (int32_t k = graph->columns; k < graph->nodes; k++)
        if (psc_graph_degree(graph, k) <= most)
            *order++ = k;
    for (int32_t k = 0, middle = graph->columns / 2; k < graph->columns; k++) {
        int32_t j = k < middle ? k : graph->columns - 1 - (k - middle);
        if (psc_graph_degree(graph, j) <= most)
            *order++ = j;
    }
    return true;
}
