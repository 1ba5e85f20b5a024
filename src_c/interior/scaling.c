/* Equilibration: each node in turn brings the mean magnitude of its entries to one. Unlike unit
 * norms, unit means can be met in any shape, so the scales do not drift; unlike geometric means,
 * they are not misled by tiny entries. The columns go first, which cancels their units exactly.
 * P and the term rows are in the objective's units, so they have no say in a column's scale. */
#include "interior/graph.h"

#include <math.h>

/* Zero for a node without entries that count. */
static double evening_scale(const psc_graph *self, const psc_interior_problem *problem,
                            const double *scale, int32_t node) {
    double sum = 0;
    int32_t count = 0;
    for (int32_t p = self->starts[node]; p < self->starts[node + 1]; p++) {
        int32_t other = self->neighbours[p], row = other - self->columns;
        if (node >= self->columns || (row >= 0 && !psc_is_term_row(problem, row))) {
            sum += fabs(self->values[p]) * scale[other];
            count++;
        }
    }
    return sum > 0 ? count / sum : 0;
}

/* A column that only the objective touches takes the geometric mean of the others' scales, or else
 * the scale that brings its diagonal entry of P to the geometric mean of those. */
static void scale_bare_columns(const psc_graph *self, const psc_interior_problem *problem,
                               double *scale) {
    const double *diagonal = problem->form.diagonal;
    double log_scales = 0, scaled = 0, log_roots = 0, curved = 0;
    for (int32_t j = 0; j < self->columns; j++)
        if (evening_scale(self, problem, scale, j) > 0)
            log_scales += log(scale[j]), scaled++;
    double typical = exp(log_scales / fmax(scaled, 1));
    for (int32_t j = 0; j < self->columns; j++) {
        scale[j] = evening_scale(self, problem, scale, j) > 0 ? scale[j] : typical;
        if (diagonal && diagonal[j] > 0)
            log_roots += log(scale[j] * sqrt(diagonal[j])), curved++;
    }
    for (int32_t j = 0; diagonal && j < self->columns; j++)
        if (diagonal[j] > 0 && evening_scale(self, problem, scale, j) == 0)
            scale[j] = exp(log_roots / curved) / sqrt(diagonal[j]);
}

static void even_out(const psc_graph *self, const psc_interior_problem *problem, double *scale,
                     int32_t first_node) {
    for (int32_t k = first_node; k < self->nodes; k++) {
        double found = evening_scale(self, problem, scale, k);
        scale[k] = found > 0 ? found : 1;
    }
}

void psc_graph_equilibrate(const psc_graph *self, const psc_interior_problem *problem,
                           double *scale, int sweeps, const double *column_norms) {
    for (int32_t k = 0; k < self->nodes; k++)
        scale[k] = column_norms && k < self->columns ? 1 / column_norms[k] : 1;
    for (int sweep = 0; !column_norms && sweep < sweeps; sweep++)
        even_out(self, problem, scale, 0);
    if (!column_norms && (problem->form.diagonal || problem->term_rows > 0))
        scale_bare_columns(self, problem, scale);
    even_out(self, problem, scale, self->columns);
}

void psc_graph_scale(psc_graph *self, const double *scale, double form_factor) {
    for (int32_t k = 0; k < self->nodes; k++)
        for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++) {
            int32_t other = self->neighbours[p];
            double factor = k < self->columns && other < self->columns ? form_factor : 1;
            self->values[p] *= factor * (scale[k] * scale[other]);
        }
}
