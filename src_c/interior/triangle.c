#include "interior/triangle.h"

/* What is left of a unit column that lies in the span of Q. */
static const double ROUNDING_LEFT = 16 * DBL_EPSILON;

bool psc_triangulate(const psc_dense *dense, psc_block q, int32_t height, psc_small_system *system,
                     double *scratch) {
    int32_t rank = 0;
    memset(system->r, 0, (size_t)system->rows * (size_t)system->width * sizeof(double));
    system->is_regular = true;
    for (int32_t j = 0; j < system->columns && !psc_poll(dense->control); j++) {
        double *column = psc_block_from(q, 0, j).at, *next = psc_block_from(q, 0, rank).at, squares;
        for (int round = 0; round < 2; round++) {
            dense->kernels->dots(height, rank, q, column, scratch);
            dense->kernels->subtract(height, rank, q, scratch, column);
            for (int32_t i = 0; i < rank; i++)
                system->r[(int64_t)i * system->width + j] += scratch[i];
        }
        dense->kernels->dots(height, 1, (psc_block){column, 0}, column, &squares);
        double pivot = sqrt(squares);
        system->is_regular &= pivot > PSC_REGULAR_PIVOT;
        if (pivot <= ROUNDING_LEFT || rank == system->rows)
            continue;
        for (int32_t i = 0; i < height; i++)
            next[i] = column[i] / pivot;
        system->r[(int64_t)rank++ * system->width + j] = pivot;
    }
    system->rows = rank;
    return !dense->control->pending;
}
