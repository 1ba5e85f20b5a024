/* Equilibration: each node in turn brings the mean magnitude of its entries to one. Unlike unit
 * norms, unit means can be met in any shape, so the scales do not drift; unlike geometric means,
 * they are not misled by tiny entries. The columns go first, which cancels their units exactly. */
#include "interior/graph.h"

#include <math.h>

void psc_graph_equilibrate(psc_graph *self, double *scale, int sweeps, const double *column_norms) {
    for (int32_t k = 0; k < self->nodes; k++)
        scale[k] = column_norms && k < self->columns ? 1 / column_norms[k] : 1;
    for (int sweep = 0; sweep < (column_norms ? 1 : sweeps); sweep++)
        for (int32_t k = column_norms ? self->columns : 0; k < self->nodes; k++) {
            double sum = 0;
            for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++)
                sum += fabs(self->values[p]) * scale[self->neighbours[p]];
            scale[k] = sum > 0 ? psc_graph_degree(self, k) / sum : 1;
        }
    for (int32_t k = 0; k < self->nodes; k++)
        for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++)
            self->values[p] *= scale[k] * scale[self->neighbours[p]];
}
