/* How far one variable's part of a minorant can fall as the variable moves one way. */
#ifndef PSC_FIT_LINE_H
#define PSC_FIT_LINE_H

#include "objectives/l1.h"

/* A move d, from 0 to `room`, gains steepness d - curvature d^2 / 2. */
typedef struct psc_line {
    double steepness, curvature, room;
    double x, way; /* it ends at x + way d, and way is +1 or -1 */
} psc_line;

/* The largest gain: the part up to a kink, and the rest with the move that it takes. */
typedef struct psc_fall {
    double first, last, last_move;
} psc_fall;

static inline bool psc_is_less(psc_fall a, psc_fall b) {
    return a.first + a.last < b.first + b.last;
}

static inline psc_fall psc_fall_along(psc_line l) {
    double move = l.steepness > 0 ? psc_clip(l.steepness / l.curvature, 0, l.room) : 0;
    double fall = isinf(move) ? INFINITY : move * (l.steepness - l.curvature * move / 2);
    return (psc_fall){0, fall, move};
}

psc_fall psc_fall_past_kink(psc_line line, psc_kink kink);
psc_fall psc_fall_with_entropy(psc_line line, double weight);

#endif
