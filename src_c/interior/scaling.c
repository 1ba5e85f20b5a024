/* Equilibration: each node in turn brings the mean magnitude of its entries to one. Unlike unit
 * norms, unit means can be met in any shape, so the scales do not drift; unlike geometric means,
 * they are not misled by tiny entries. The columns go first, which cancels their units exactly.
 * P and the term rows are in the objective's units, so they have no say in a column's scale. */
#include "interior/graph.h"

#include "interior/tuning.h"

/* Zero for a node without entries that count. */
static double evening_scale(const psc_graph *self, const psc_interior_problem *problem,
                            const double *scale, int32_t node) {
    double sum = 0;
    int32_t count = 0;
    for (int32_t p = self->starts[node]; p < self->starts[node + 1]; p++) {
        int32_t other = self->neighbours[p], row = other - self->columns;
        if (node >= self->columns ? row < 0 : row >= 0 && !psc_is_term_row(problem, row)) {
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

typedef struct job {
    const psc_graph *graph;
    const psc_interior_problem *problem;
    double *scale;
    int32_t first, last; /* the columns, or the rows */
    double form_factor;
} job;

/* False if a scale changed by more than PSC_EVEN_SCALES. */
static bool even_nodes(const void *context, int32_t begin, int32_t end) {
    const job *work = context;
    bool is_even = true;
    for (int32_t k = begin > work->first ? begin : work->first; k < end && k < work->last; k++) {
        double found = evening_scale(work->graph, work->problem, work->scale, k);
        found = found > 0 ? found : 1;
        is_even &= fabs(found - work->scale[k]) <= PSC_EVEN_SCALES * found;
        work->scale[k] = found;
    }
    return is_even;
}

static bool even_out(const psc_graph *self, const psc_interior_problem *problem, double *scale,
                     int32_t first, int32_t last) {
    return psc_graph_sweep(self, even_nodes, &(job){self, problem, scale, first, last});
}

/* A cone caps the length of its rows' multipliers, so they need one unit. */
static void share_within_cones(const psc_interior_problem *problem, double *row_scale) {
    for (int32_t i = 0; problem->cone_sizes && i < problem->rows; i++)
        if (psc_cone_size(problem, i) == 0)
            row_scale[i] = row_scale[i - 1];
}

void psc_graph_equilibrate(const psc_graph *self, const psc_interior_problem *problem,
                           double *scale, int sweeps, const double *column_norms) {
    for (int32_t k = 0; k < self->nodes; k++)
        scale[k] = column_norms && k < self->columns ? 1 / column_norms[k] : 1;
    for (bool is_even = column_norms; !is_even && sweeps > 0; sweeps--) {
        even_out(self, problem, scale, 0, self->columns);
        is_even = even_out(self, problem, scale, self->columns, self->nodes);
    }
    if (!column_norms && (problem->form.diagonal || problem->term_rows > 0))
        scale_bare_columns(self, problem, scale);
    even_out(self, problem, scale, self->columns, self->nodes);
    share_within_cones(problem, scale + self->columns);
}

static bool scale_nodes(const void *context, int32_t begin, int32_t end) {
    const job *work = context;
    const psc_graph *self = work->graph;
    for (int32_t k = begin; k < end; k++)
        for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++) {
            int32_t other = self->neighbours[p];
            double factor = k < self->columns && other < self->columns ? work->form_factor : 1;
            self->values[p] *= factor * (work->scale[k] * work->scale[other]);
        }
    return true;
}

void psc_graph_scale(psc_graph *self, double *scale, double form_factor) {
    psc_graph_sweep(self, scale_nodes, &(job){self, .scale = scale, .form_factor = form_factor});
}
