/* The rays beside the object. */
#ifndef PSC_CT_AIR_H
#define PSC_CT_AIR_H

#include "ct/statistics.h"

/* The value beside the object; NaN if the ends of the detector show no flat, low stretch. */
double psc_air_level(psc_sinogram whole, psc_room room);

/* Brings the air to zero: in each view, if the beam flickered. Sets only what it has taken out. */
void psc_subtract_air(psc_sinogram data, double *offset, double *drift, psc_room room);

/* Whether the object reaches past an end of the detector. */
bool psc_is_cut_off(psc_sinogram whole, double air, psc_room room);

#endif
