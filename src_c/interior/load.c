#include "interior/load.h"

void psc_loader_init(psc_loader *self, int32_t nodes, int64_t nonzeros, psc_arena *arena) {
    *self = (psc_loader){0};
    PSC_TAKE(arena, self->slots, 2 * nonzeros);
    PSC_TAKE(arena, self->kinds, nodes);
    PSC_TAKE(arena, self->known, nodes);
}

static int kind_of_edge(const psc_loader *self, const psc_pattern *pattern, int32_t place,
                        int32_t other) {
    if (!psc_is_leaf(pattern, other))
        return pattern->place[other] > place ? PSC_TO_LATER : PSC_TO_EARLIER;
    if (self->is_constant && self->is_constant[other])
        return PSC_TO_CONSTANT;
    return pattern->last_neighbour[other] == place ? PSC_TO_LAST_OF_LEAF : PSC_TO_LEAF;
}

static void find_slots(const psc_loader *self, const psc_leaves *leaves, psc_column column,
                       int32_t node) {
    const psc_graph *graph = leaves->graph;
    unsigned kinds = 0;
    for (int32_t p = graph->starts[node]; p < graph->starts[node + 1]; p++) {
        int32_t other = graph->neighbours[p];
        int kind = kind_of_edge(self, leaves->pattern, column.place, other);
        self->slots[p] =
            kind == PSC_TO_LATER ? column.places[leaves->pattern->place[other]] : -kind;
        kinds |= 1u << kind;
    }
    self->kinds[node] = (unsigned char)kinds;
    leaves->has_leaves[node] = kinds >= 1u << PSC_TO_LAST_OF_LEAF;
}

/* Subtracts the leaves whose edges are of the kinds from `first` to `last`. */
static void subtract_leaves(const psc_loader *self, const psc_leaves *leaves, psc_column column,
                            int32_t node, int first, int last) {
    const psc_graph *graph = leaves->graph;
    psc_split_array values = {column.values.high, column.is_twofold ? column.values.low : NULL};
    for (int32_t p = graph->starts[node]; p < graph->starts[node + 1]; p++)
        if (-self->slots[p] >= first && -self->slots[p] <= last)
            psc_subtract_leaf(leaves, graph->neighbours[p], graph->values[p], column.place,
                              column.places, values);
}

static void start_from_constants(const psc_loader *self, const psc_leaves *leaves,
                                 psc_column column, int32_t node) {
    const size_t bytes = (size_t)column.height * sizeof(double);
    const bool has_constants = self->kinds[node] >> PSC_TO_CONSTANT & 1;
    if (has_constants && self->is_known && !column.is_twofold) {
        memcpy(column.values.high, column.values.low, bytes);
        return;
    }
    memset(column.values.high, 0, bytes);
    if (column.is_twofold)
        memset(column.values.low, 0, bytes);
    if (has_constants)
        subtract_leaves(self, leaves, column, node, PSC_TO_CONSTANT, PSC_TO_CONSTANT);
    if (has_constants && !column.is_twofold)
        memcpy(column.values.low, column.values.high, bytes);
}

static inline void add_to(psc_column column, int32_t slot, double value) {
    if (column.is_twofold)
        psc_split_set(
            column.values, slot,
            psc_twofold_less(psc_split_get(column.values, slot), (psc_twofold){-value, 0}));
    else
        column.values.high[slot] += value;
}

typedef struct sums {
    double opposite; /* of the updates from the other side of A */
    double of_last;  /* of those that touch the diagonal alone */
} sums;

static sums visit_edges(const psc_loader *self, const psc_graph *graph, psc_column column,
                        int32_t node) {
    sums total = {0, 0};
    for (int32_t p = graph->starts[node]; p < graph->starts[node + 1]; p++) {
        int32_t other = graph->neighbours[p], slot = self->slots[p];
        double edge = graph->values[p];
        if (slot >= 0) {
            add_to(column, slot, edge);
        } else if (slot != -PSC_TO_CONSTANT) {
            double update = edge * edge * self->known[other];
            total.opposite -= (other < graph->columns) != (node < graph->columns) ? update : 0;
            total.of_last -= slot == -PSC_TO_LAST_OF_LEAF ? update : 0;
        }
    }
    return total;
}

double psc_load_column(const psc_loader *self, const psc_leaves *leaves, psc_column column,
                       double diagonal) {
    const int32_t node = leaves->pattern->order[column.place], own = column.places[column.place];
    const int least_read = column.is_twofold ? PSC_TO_LAST_OF_LEAF : PSC_TO_LEAF;
    if (!self->is_known)
        find_slots(self, leaves, column, node);
    const unsigned varying = self->kinds[node] & ~(1u << PSC_TO_CONSTANT);
    start_from_constants(self, leaves, column, node);
    double of_constants = column.values.high[own];
    sums total = varying ? visit_edges(self, leaves->graph, column, node) : (sums){0, 0};
    double added = (column.is_twofold ? 1e-30 : 1e-15) * (of_constants + total.opposite);
    add_to(column, own, diagonal + added + (column.is_twofold ? 0 : total.of_last));
    if (varying >> least_read)
        subtract_leaves(self, leaves, column, node, least_read, PSC_TO_LEAF);
    return added;
}
