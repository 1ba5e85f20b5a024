/* How far one variable's part of a minorant can fall as the variable moves one way. */
#ifndef PSC_FIT_LINE_H
#define PSC_FIT_LINE_H

#include "objectives/l1.h"

/* A move d, from 0 to `room`, gains steepness d - curvature d^2 / 2. */
typedef struct psc_line {
    double steepness, curvature, room;
    double x, way; /* it ends at x + way d, and way is +1 or -1 */
} psc_line;

/* Each gives the largest gain; the first two also the move that has it. */
double psc_fall_along(psc_line line, double *move);
double psc_fall_past_kink(psc_line line, psc_kink kink, double *move);
double psc_fall_with_entropy(psc_line line, double weight);

#endif
