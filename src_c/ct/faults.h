/* Cells and views whose values are worthless. */
#ifndef PSC_CT_FAULTS_H
#define PSC_CT_FAULTS_H

#include "ct/statistics.h"

/* Leaves them out of a sinogram whose axis is at the cell `center`, and sets their flags to 1. */
void psc_drop_faulty(psc_sinogram data, double center, double *cell_flags, double *view_flags,
                     psc_room room);

/* The profile at the mirror image of `cell`; 0 beyond the detector. */
double psc_across_axis(const double *profile, int64_t cells, double center, int64_t cell);

#endif
