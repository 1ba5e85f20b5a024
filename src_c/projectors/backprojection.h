/* The last step of FBP and FDK. Each pixel takes each view's value at its own place, interpolated
 * linearly, times the square of its magnification over the axis's. The adjoint would not do: its
 * weights ripple with a pixel's place among the rays. */
#ifndef PSC_BACKPROJECTION_H
#define PSC_BACKPROJECTION_H

#include "psc_projectors.h"

/* Adds to the float32 image. The detector's edges continue outwards, and it needs two cells. A
 * cone is fastest with a multiple of 16 views, and takes a copy of the rows that it meets of 16. */
psc_error psc_backproject(const psc_geometry *geometry, const float *sinogram, float *image,
                          char *message);

#endif
