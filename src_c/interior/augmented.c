#include "interior/augmented.h"

#include <math.h>
#include <string.h>

enum { MAX_SOLVES = 6 };

void psc_augmented_init(psc_augmented *self, int32_t nodes, int64_t nonzeros, int32_t capacity,
                        psc_dense dense, psc_arena *arena) {
    double **vectors[] = {&self->diagonal, &self->floors, &self->allowed, &self->residual,
                          &self->magnitude};
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), nodes);
    psc_graph_init(&self->graph, arena, nodes, nonzeros);
    psc_ldl_init(&self->ldl, nodes, capacity, dense, arena);
}

/* Elimination in any order is stable while C is not lost in the rounding of A^T D^-1 A, so the
 * factor gets that much more of it. Refinement takes the excess out again. */
void psc_augmented_factorise(psc_augmented *self) {
    const psc_graph *graph = &self->graph;
    double rounding = self->ldl.twofold ? 1e-30 : 1e-15, *regularised = self->residual;
    double *floors = self->magnitude;
    for (int32_t k = 0; k < graph->nodes; k++) {
        double curvature = 0;
        for (int32_t p = graph->starts[k]; k < graph->columns && p < graph->starts[k + 1]; p++)
            if (graph->neighbours[p] >= graph->columns)
                curvature -=
                    graph->values[p] * graph->values[p] / self->diagonal[graph->neighbours[p]];
        regularised[k] = self->diagonal[k] + rounding * curvature;
        floors[k] = self->floors[k] + rounding * curvature;
    }
    psc_ldl_factorise(&self->ldl, graph, regularised, floors);
}

/* Leaves the residual in self, and returns whether it is acceptable. */
static bool check_residual(psc_augmented *self, const double *right_side, const double *solution) {
    bool acceptable = true;
    psc_graph_multiply(&self->graph, solution, self->residual, self->magnitude);
    for (int32_t k = 0; k < self->graph.nodes; k++) {
        double own = self->diagonal[k] * solution[k];
        self->residual[k] = right_side[k] - own - self->residual[k];
        double rounding = 1e-14 * (self->magnitude[k] + fabs(own));
        acceptable &= fabs(self->residual[k]) <= self->allowed[k] + rounding;
    }
    return acceptable;
}

/* False if more digits are called for. */
static bool refine(psc_augmented *self, const double *right_side, double *solution) {
    memcpy(solution, right_side, (size_t)self->graph.nodes * sizeof *solution);
    if (psc_poll(self->ldl.dense.control))
        return true;
    psc_ldl_solve(&self->ldl, solution);
    for (int solves = 1; !check_residual(self, right_side, solution); solves++) {
        if (solves == MAX_SOLVES)
            return false;
        psc_ldl_solve(&self->ldl, self->residual);
        for (int32_t k = 0; k < self->graph.nodes; k++)
            solution[k] += self->residual[k];
    }
    return true;
}

void psc_augmented_solve(psc_augmented *self, const double *right_side, double *solution) {
    if (refine(self, right_side, solution) || self->ldl.twofold)
        return;
    self->ldl.twofold = true;
    psc_augmented_factorise(self);
    refine(self, right_side, solution);
}
