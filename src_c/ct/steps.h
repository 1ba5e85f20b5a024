/* Steps beside those of psc_ct.h, which Python's readers and its other solvers need. */
#ifndef PSC_CT_STEPS_H
#define PSC_CT_STEPS_H

#include "psc_ct.h"

/* Fills result.sinogram with one whole (views, cells) sinogram that stands for all rows. */
psc_error psc_summarise_scan(const psc_geometry *geometry, const psc_ct_options *options,
                             psc_ct_result *result);

/* The extents and the center_slice of the grid that would be fitted; of a stack, the widest. */
psc_error psc_find_fitted_grid(const psc_geometry *geometry, const psc_ct_options *options,
                               psc_ct_result *result, psc_geometry *grid);

/* What a rank takes to fit such a grid, if the object is longer than a cone's. NaN if it is
 * invalid. */
double psc_bytes_of_grid(const psc_geometry *grid, int ranks);

#endif
