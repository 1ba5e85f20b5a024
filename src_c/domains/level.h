/* The level at which a sum of falling ramps has a given value: the continuous knapsack problem. */
#ifndef PSC_LEVEL_H
#define PSC_LEVEL_H

#include "support/base.h"

/* At the level t it is `top` below `first`, `bottom` from `last` on, and height - t weight between
 * them. With first = last it is a step. */
typedef struct psc_ramp {
    double first, last, top, bottom, height, weight;
} psc_ramp;

/* Where many levels would do, the one nearest to 0; where none does, the outermost breakpoint on
 * that side. Takes linear expected time, and overwrites the ramps. */
double psc_find_level(psc_ramp *ramps, int64_t count, double target);

#endif
