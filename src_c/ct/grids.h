/* Geometries derived from the caller's: one that holds the whole object, and a rank's part of it.
 */
#ifndef PSC_CT_GRIDS_H
#define PSC_CT_GRIDS_H

#include "ct/scan.h"

/* The value above which a ray meets the object. */
static inline double psc_least_shadow(double roughness, double range) {
    return psc_max(5 * roughness, PSC_CT_SHADOW * range);
}

/* Adds whole pixels on all sides, if the object needs them. The views are in the orbit's order. */
void psc_widen_grid(psc_geometry *grid, psc_sinogram whole, psc_orbit orbit, psc_room room);

/* Adds the slices that the rays of a cone's `rows` cross, at each end where the object goes on.
 * Returns how many came in front. */
int64_t psc_lengthen_grid(psc_geometry *grid, psc_interval rows);

/* Of a pixel near the axis, in the geometry's unit of length. */
double psc_column_norm(const psc_geometry *geometry);

/* Some slices of a grid, and the rows that see them, in units of a pixel. Neighbouring parts share
 * rows; the first `own_rows` are counted in this part and in no other. */
typedef struct psc_part {
    psc_geometry geometry;
    int64_t first_slice, first_row, own_rows;
    int64_t all_slices, all_rows;
} psc_part;

/* There are no more ranks than slices. */
psc_part psc_part_of(const psc_geometry *grid, int rank, int ranks);

static inline int64_t psc_voxels_in(const psc_geometry *g) {
    return g->slices * g->height * g->width;
}

static inline int64_t psc_rays_in(const psc_geometry *g) {
    return g->views * g->rows * g->cells;
}

#endif
