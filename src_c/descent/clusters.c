/* Multiplying noise by A^T A leaves what is smooth, so columns that share many rows get nearly
 * the same values. A few such vectors are coordinates, in which the columns are then bisected. */
#include "descent/clusters.h"

typedef struct psc_cell {
    double count, sum[PSC_COORDINATES], squares[PSC_COORDINATES];
    int axis;
} psc_cell;

void psc_clusters_init(psc_clusters *self, int64_t columns, int32_t most, psc_arena *arena) {
    self->of_column = psc_take(arena, columns, sizeof *self->of_column);
    for (int k = 0; k < PSC_COORDINATES; k++)
        self->coordinates[k] = psc_take_doubles(arena, columns);
    self->cells = psc_take(arena, most, sizeof *self->cells);
}

void psc_cluster_singly(psc_clusters *self, int64_t columns, const double *free) {
    self->count = 0;
    for (int64_t j = 0; j < columns; j++)
        self->of_column[j] = free[j] != 0 ? self->count++ : -1;
}

static void smooth(psc_shards *shards, psc_metric metric, double *products, double *v) {
    psc_multiply(shards->columns, v, 1, metric.inverse, v);
    psc_forward(shards, psc_all_rows(shards), v, products);
    psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, products, v);
    psc_multiply(shards->columns, v, 1, metric.inverse, v);
}

/* Otherwise every coordinate would be mostly the one smoothest vector. */
static void orthonormalise(psc_space space, double *const *vectors, int k) {
    double *v = vectors[k];
    for (int other = 0; other < k; other++)
        psc_combine(space, v, 1, v, -psc_dot(space, v, vectors[other]), vectors[other]);
    psc_combine(space, v, psc_inverse_or_zero(psc_norm(space, v)), v, 0, v);
}

static void measure_cells(psc_clusters *self, int64_t columns, const double *free) {
    memset(self->cells, 0, (size_t)self->count * sizeof *self->cells);
    for (int64_t j = 0; j < columns; j++) {
        psc_cell *cell = &self->cells[self->of_column[j]];
        double share = free[j] != 0 ? 1 : 1e-3; /* a pinned column may yet come free */
        cell->count += share;
        for (int k = 0; k < PSC_COORDINATES; k++) {
            cell->sum[k] += share * self->coordinates[k][j];
            cell->squares[k] += share * self->coordinates[k][j] * self->coordinates[k][j];
        }
    }
}

static double spread(const psc_cell *cell, int k) {
    return cell->count * cell->squares[k] - cell->sum[k] * cell->sum[k];
}

/* Each cell is cut at its mean, across its longest axis. */
static void bisect(psc_clusters *self, int64_t columns, const double *free) {
    measure_cells(self, columns, free);
    for (psc_cell *cell = self->cells; cell < self->cells + self->count; cell++)
        for (int k = 1; k < PSC_COORDINATES; k++)
            cell->axis = spread(cell, k) > spread(cell, cell->axis) ? k : cell->axis;
    for (int64_t j = 0; j < columns; j++) {
        const psc_cell *cell = &self->cells[self->of_column[j]];
        bool is_above = cell->count * self->coordinates[cell->axis][j] > cell->sum[cell->axis];
        self->of_column[j] = 2 * self->of_column[j] + is_above;
    }
    self->count *= 2;
}

void psc_cluster_by_rows(psc_clusters *self, int levels, psc_shards *shards, psc_metric metric,
                         const double *free, double *products) {
    psc_space space = shards->columns;
    for (int k = 0; k < PSC_COORDINATES; k++) {
        double *v = self->coordinates[k];
        for (int64_t j = 0; j < space.length; j++)
            v[j] = psc_noise(16 + (uint64_t)k, j);
        for (int round = 0; round < PSC_SMOOTHINGS; round++) {
            psc_poll(shards->control);
            if (psc_agree(shards->control))
                smooth(shards, metric, products, v);
        }
        orthonormalise(space, self->coordinates, k);
    }
    self->count = 1;
    memset(self->of_column, 0, (size_t)space.length * sizeof *self->of_column);
    while (levels-- > 0)
        bisect(self, space.length, free);
}
