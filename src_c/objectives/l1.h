/* sum weight |x - point|. With d = x - point, its slope is weight times a flux in [-1, 1], which is
 * found in one of two ways.
 *
 * In a box the flux is the sign of d, and at d = 0 the multiplier, +1 or -1. The descent keeps each
 * variable on that side of its kink, so the term is linear to it and zeros are exact.
 *
 * Elsewhere the flux is clip(multiplier + stiffness d / weight), as for total variation. */
#ifndef PSC_L1_H
#define PSC_L1_H

#include "objectives/objective.h"

static inline double psc_l1_flux(const psc_addend *l1, const double *x, int64_t j) {
    double d = x[j] - psc_at(l1->term.point, j), weight = psc_at(l1->term.weight, j);
    if (l1->stiffness && weight > 0)
        return psc_clip(l1->multipliers[j] + l1->stiffness[j] * d / weight, -1, 1);
    return d > 0 ? 1 : d < 0 ? -1 : l1->multipliers[j];
}

/* The flux at x becomes the multipliers. */
void psc_update_l1(psc_addend *l1, const double *x);

/* The kink that is nearest to x[j]: the sum of the weights that have it, and of weight * flux. */
typedef struct psc_kink {
    double place, weight, slope;
} psc_kink;

psc_kink psc_nearest_kink(const psc_objective *objective, const double *x, int64_t j);

#endif
