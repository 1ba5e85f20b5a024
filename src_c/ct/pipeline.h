/* The way from a scan to the image of one slice of a stack, or of a whole cone. */
#ifndef PSC_CT_PIPELINE_H
#define PSC_CT_PIPELINE_H

#include "ct/scan.h"

/* Collective. Writes the image, and adds its figures to the result's and its repairs to `repairs`.
 * False if the call halts. */
bool psc_reconstruct_slice(const psc_scan *scan, int64_t slice, psc_ct_result *result,
                           psc_repairs *repairs, psc_control *control);

/* The most that any of the ranks takes to fit this grid. */
double psc_reconstruction_bytes(const psc_geometry *grid, int ranks);

#endif
