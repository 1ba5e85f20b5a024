/* The Gram matrix A^T K A of a stored matrix, on few columns.
 *
 * The rows are dealt to a few parts, which each sum into a copy of their own, and further threads
 * share a part by strips of columns. The number of parts depends on the shape alone, so the bits do
 * not depend on the number of threads. */
#ifndef PSC_GRAM_MATRIX_H
#define PSC_GRAM_MATRIX_H

#include "matrix/shards.h"

/* Column j of A, times scale[j], is added to column place[j] of the matrix whose Gram matrix is
 * wanted, or left out if that is negative. Without `place` each keeps its own, and `order` is the
 * number of columns. */
typedef struct psc_column_map {
    int32_t order;
    const int32_t *place;
    const double *scale; /* NULL: all 1 */
} psc_column_map;

typedef struct psc_gram_matrix {
    psc_shards *shards;
    int32_t capacity; /* the largest order */
    double *copies;   /* for all parts but the first */
    int64_t *sources; /* this and the next: the inverse of the map */
    double *scales;
    bool *is_run;   /* by strip of a panel: its sources are adjacent */
    double *panels; /* this and the next two: for each thread */
    double *row_values;
    int32_t *row_places;
} psc_gram_matrix;

/* Takes at most 17 MB, and 1 kB a column for each thread. Local. */
void psc_gram_matrix_init(psc_gram_matrix *self, psc_shards *shards, int32_t capacity,
                          psc_arena *arena);

/* Collective. Leaves the lower triangle in `out`, which is order x order and stored by columns; the
 * places above the diagonal are scratch. The weights are K, none negative, or NULL for all 1. Rows
 * whose weight is zero are not read. False, on every rank, after a halt. */
bool psc_sum_gram_matrix(const psc_gram_matrix *self, const double *weights, psc_column_map map,
                         double *out);

/* Of that, in the operations of a sparse product: four for each entry of a pass. The rows that have
 * a weight, and their entries, are counted over all ranks. */
double psc_gram_matrix_cost(const psc_matrix *matrix, double rows, double entries, double order);

#endif
