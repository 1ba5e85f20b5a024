/* A cone's backprojection, a pixel's slices at a time. They share a cell and a weight in each view
 * and lie at evenly spaced rows, so the views are first turned to have adjacent rows. */
#ifndef PSC_UPENDED_H
#define PSC_UPENDED_H

#include "projectors/geometry.h"
#include "projectors/kernels.h"

/* Whether it is possible, and faster than going along the image's rows. */
bool psc_upending_pays(const psc_geometry *geometry, const psc_ray_kernels *kernels);

/* As psc_backproject, for a checked geometry with its threads. False if memory ran out. */
bool psc_backproject_upended(const psc_geometry *geometry, const psc_ray_kernels *kernels,
                             const float *sinogram, float *image);

#endif
