/* Rays that are left out, and rays that should be. */
#ifndef PSC_CT_GAPS_H
#define PSC_CT_GAPS_H

#include "ct/statistics.h"

/* Of (views, rows, cells), in place. Gaps are bridged along the detector, and a line with nothing
 * left comes from the views at its sides, or is zero. */
void psc_bridge_gaps(double *values, int64_t views, int64_t rows, int64_t cells);
psc_sinogram psc_borrow_whole(psc_room *room, psc_sinogram data);

/* Bridges the gaps and levels tall spikes, for whatever cannot pass over a ray. */
void psc_patch(psc_sinogram data, psc_room room);

/* The range of the values that are no spikes. */
double psc_value_range(psc_sinogram whole, psc_room room);

/* These leave rays out, and count them. The first takes those that would drown the rest in
 * rounding. The second takes those that a fit has passed by: `deviations` is its residual over the
 * noise. */
int64_t psc_drop_absurd_rays(psc_sinogram data, psc_room room);
int64_t psc_drop_outliers(psc_sinogram data, const double *residual, const double *deviations,
                          psc_room room);

#endif
