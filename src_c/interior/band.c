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

static int32_t column_of(const psc_graph *graph, const int32_t *first, int32_t node) {
    return node < graph->columns ? node : first[node];
}

bool psc_order_band(const psc_graph *graph, int32_t most, int32_t *order, int32_t *first,
                    int32_t *starts) {
    double envelope = find_envelope(graph, most, first), columns = graph->columns;
    if (envelope > PSC_BAND_FILL * graph->starts[graph->nodes] / 2 ||
        envelope > PSC_BAND_WIDTH * columns * columns)
        return false;
    memset(starts, 0, (size_t)graph->columns * sizeof *starts);
    for (int32_t k = 0; k < graph->nodes; k++)
        starts[column_of(graph, first, k)] += psc_graph_degree(graph, k) <= most;
    for (int32_t j = 1; j < graph->columns; j++)
        starts[j] += starts[j - 1];
    for (int32_t k = 0; k < graph->nodes; k++)
        if (psc_graph_degree(graph, k) <= most)
            order[--starts[column_of(graph, first, k)]] = k;
    return true;
}
