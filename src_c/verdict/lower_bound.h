/* A lower bound on the least penalty. By convexity every evaluation gives a linear minorant, also
 * one that skipped rows, and its least value over the domain is such a bound. Collective. */
#ifndef PSC_VERDICT_LOWER_BOUND_H
#define PSC_VERDICT_LOWER_BOUND_H

#include "verdict/gap.h"

/* Raises the bound from the minorant value + g . (z - x). Returns the gap that it allowed. */
double psc_raise_lower_bound(psc_evidence *evidence, const psc_plane *plane, double value);

/* The first adds the point's minorant to a running average. The second raises the bound from that,
 * if it is exact or would settle a point of this penalty. */
void psc_average_minorant(psc_evidence *evidence, const psc_point *point);
void psc_use_average(psc_evidence *evidence, psc_plane plane, double penalty);

#endif
