/* Groups of columns that the rows treat alike, such as neighbouring pixels or beamlets. They are
 * found from the matrix alone, so the order of the columns does not matter. */
#ifndef PSC_CLUSTERS_H
#define PSC_CLUSTERS_H

#include "domains/domain.h"
#include "matrix/shards.h"

enum { PSC_COORDINATES = 4, PSC_SMOOTHINGS = 3 };

typedef struct psc_clusters {
    int32_t count, *of_column; /* -1: in none */
    double *coordinates[PSC_COORDINATES];
    struct psc_cell *cells;
} psc_clusters;

void psc_clusters_init(psc_clusters *self, int64_t columns, int32_t most, psc_arena *arena);

/* Each column whose `free` is not 0 on its own. */
void psc_cluster_singly(psc_clusters *self, int64_t columns, const double *free);

/* Collective. Halves the columns `levels` times, into about equal numbers of free ones, by how the
 * rows couple them. `products` has a place for each row. */
void psc_cluster_by_rows(psc_clusters *self, int levels, psc_shards *shards, psc_metric metric,
                         const double *free, double *products);

#endif
