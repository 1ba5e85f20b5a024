/* All the repairs of one sinogram, and the record of them. */
#ifndef PSC_CT_REPAIRS_H
#define PSC_CT_REPAIRS_H

#include "ct/statistics.h"
#include "support/control.h"

/* Counts and flags are doubles, which the ranks can sum. A flag is any positive number. */
typedef struct psc_repairs {
    double missing, outliers;
    double gains, offset, drift;
    double *cell_flags, *view_flags;
    int64_t cells, views;
} psc_repairs;

/* Empty, unless the arena fails. */
psc_repairs psc_take_repairs(psc_arena *arena, int64_t views, int64_t cells);
void psc_clear_repairs(psc_repairs *repairs);
void psc_add_repairs(psc_repairs *total, const psc_repairs *part);
void psc_reduce_repairs(psc_repairs *repairs, psc_control *control); /* collective */

static inline bool psc_has_statistics(psc_sinogram data) {
    return data.views >= PSC_CT_LEAST_VIEWS && data.cells >= PSC_CT_LEAST_CELLS;
}

/* Leaves out faulty cells and views, and takes out gains and the offset in air. The views are in
 * the order of their angles, and the record is empty before. Sound data pass unchanged. */
void psc_repair(psc_sinogram data, double center, psc_repairs *repairs, psc_room room);

#endif
