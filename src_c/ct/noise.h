/* How noisy a sinogram is, judged from the sinogram alone. */
#ifndef PSC_CT_NOISE_H
#define PSC_CT_NOISE_H

#include "ct/statistics.h"

/* The deviation of the white noise that has such third differences along the detector. They remove
 * a parabola, and spread an edge over only three rays. It is the yardstick of every repair. */
double psc_roughness(psc_sinogram data, psc_room room);

/* The noise of the rays through the object, for views in the order of their angles; or infinity.
 * Unlike the roughness it sees noise that the detector blurs, and no texture. */
double psc_noise_between_views(psc_sinogram whole, psc_room room);

/* The estimate that sets a fit's weight, from those two; or `given`, if that is not 0. */
double psc_working_noise(psc_sinogram whole, bool is_ordered, double given, psc_room room);

/* Each ray's noise over the usual one. False, with `factors` spoilt, unless it clearly grows with
 * the attenuation. */
bool psc_noise_factors(psc_sinogram whole, double *factors, psc_room room);

/* Whether noise and the usual flaws explain a residual. All three are 2-norms. */
static inline bool psc_explains(double residual, double noise, double data) {
    return residual <= hypot(PSC_CT_NOISE_MARGIN * noise, PSC_CT_TOLERATED * data);
}

#endif
