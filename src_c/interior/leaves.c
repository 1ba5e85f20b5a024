#include "interior/leaves.h"

#include "interior/tuning.h"
#include "support/vector.h"

typedef struct job {
    psc_leaves leaves;
    const double *in;
    double *solution;
    psc_split_array rest;
} job;

static bool invert_nodes(const void *context, int32_t begin, int32_t end) {
    const job *work = context;
    for (int32_t k = begin; k < end; k++) {
        double inverse = work->solution[k] = 1 / work->in[k];
        work->leaves.inverse[k] = psc_is_leaf(work->leaves.pattern, k) ? inverse : 0;
    }
    return true;
}

void psc_invert_leaves(const psc_leaves *self, const double *diagonal, double *all) {
    psc_graph_sweep(self->graph, invert_nodes, &(job){*self, diagonal, all});
}

static psc_twofold exactly(double value) {
    return (psc_twofold){value, 0};
}

/* The `count` neighbours with the last places, which are adjacent in the column too. */
static void subtract_run(const psc_leaves *self, int32_t leaf, double factor, int32_t count,
                         double *restrict column) {
    const double *values = self->graph->values;
    const int32_t begin = self->graph->starts[leaf], end = self->graph->starts[leaf + 1];
    if (self->pattern->run_step[leaf] > 0)
        for (int32_t k = 0; k < count; k++)
            column[k] -= factor * values[end - count + k];
    else
        for (int32_t k = 0; k < count; k++)
            column[k] -= factor * values[begin + count - 1 - k];
}

void psc_subtract_leaf(const psc_leaves *self, int32_t leaf, double edge, int32_t first,
                       const int32_t *places, psc_split_array column) {
    const psc_graph *graph = self->graph;
    const double inverse = self->inverse[leaf], factor = edge * inverse;
    if (psc_graph_degree(graph, leaf) > PSC_LEAF_DEGREE / 2 && self->pattern->run_step[leaf] &&
        !column.low) {
        subtract_run(self, leaf, factor, self->pattern->last_neighbour[leaf] - first + 1,
                     column.high + places[first]);
        return;
    }
    for (int32_t p = graph->starts[leaf]; p < graph->starts[leaf + 1]; p++) {
        int32_t row = self->pattern->place[graph->neighbours[p]];
        if (row >= first && !column.low)
            column.high[places[row]] -= factor * graph->values[p];
        else if (row >= first)
            psc_split_set(
                column, places[row],
                psc_twofold_subtract(psc_split_get(column, places[row]),
                                     psc_twofold_multiply(exactly(edge), exactly(inverse)),
                                     exactly(graph->values[p])));
    }
}

static bool forward_nodes(const void *context, int32_t begin, int32_t end) {
    const job work = *(const job *)context;
    const psc_graph *graph = work.leaves.graph;
    const psc_pattern *pattern = work.leaves.pattern;
    for (int32_t k = begin; k < end; k++) {
        if (psc_is_leaf(pattern, k))
            continue;
        if (!work.rest.low) {
            work.rest.high[pattern->place[k]] =
                work.in[k] -
                (work.leaves.has_leaves[k] ? psc_graph_product(graph, k, work.solution, NULL) : 0);
            continue;
        }
        psc_twofold sum = exactly(work.in[k]);
        for (int32_t p = graph->starts[k]; p < graph->starts[k + 1]; p++)
            sum = psc_twofold_subtract(sum, exactly(graph->values[p]),
                                       exactly(work.solution[graph->neighbours[p]]));
        psc_split_set(work.rest, pattern->place[k], sum);
    }
    return true;
}

void psc_leaves_forward(const psc_leaves *self, const double *right_side, double *solution,
                        psc_split_array rest) {
    psc_multiply((psc_space){self->graph->nodes, self->graph->threads}, solution, 1, right_side,
                 self->inverse);
    psc_graph_sweep(self->graph, forward_nodes, &(job){*self, right_side, solution, rest});
}

static double twofold_leaf(const job *work, int32_t k) {
    const psc_graph *graph = work->leaves.graph;
    psc_twofold sum = {0, 0};
    for (int32_t p = graph->starts[k]; p < graph->starts[k + 1]; p++)
        sum = psc_twofold_subtract(
            sum, exactly(-graph->values[p]),
            psc_split_get(work->rest, work->leaves.pattern->place[graph->neighbours[p]]));
    return psc_twofold_subtract(exactly(work->solution[k]), sum, exactly(work->leaves.inverse[k]))
        .high;
}

static bool backward_nodes(const void *context, int32_t begin, int32_t end) {
    const job work = *(const job *)context;
    const psc_graph graph = *work.leaves.graph;
    const psc_pattern pattern = *work.leaves.pattern;
    for (int32_t k = begin; k < end; k++) {
        if (psc_is_leaf(&pattern, k) && work.rest.low)
            work.solution[k] = twofold_leaf(context, k);
        else if (psc_is_leaf(&pattern, k))
            work.solution[k] -=
                work.leaves.inverse[k] * psc_graph_product(&graph, k, work.solution, NULL);
    }
    return true;
}

void psc_leaves_backward(const psc_leaves *self, psc_split_array rest, double *solution) {
    for (int32_t k = self->pattern->leaves; k < self->pattern->nodes; k++)
        solution[self->pattern->order[k]] = rest.high[k];
    psc_graph_sweep(self->graph, backward_nodes, &(job){*self, NULL, solution, rest});
}
