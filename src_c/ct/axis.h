/* Where the axis of rotation meets the detector. */
#ifndef PSC_CT_AXIS_H
#define PSC_CT_AXIS_H

#include "ct/angles.h"
#include "support/control.h"

/* The views are patched, and in the orbit's order. `focus` is the distance from the source to the
 * detector in cells, or infinity. Fails with PSC_ERROR_UNSUPPORTED if the data do not tell. */
bool psc_find_axis(psc_sinogram whole, psc_orbit orbit, double focus, double *center, psc_room room,
                   psc_control *control);

#endif
