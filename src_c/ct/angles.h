/* The views in the order of their angles. */
#ifndef PSC_CT_ANGLES_H
#define PSC_CT_ANGLES_H

#include "ct/statistics.h"

typedef struct psc_stop {
    double angle;
    int64_t view;
} psc_stop;

/* Rising angles within one period. Equal ones keep the order of their views. */
typedef struct psc_orbit {
    psc_stop *stops;
    int64_t count;
} psc_orbit;

/* From 0 after the widest gap of the circle. Leaves the orbit unfinished if the arena fails. */
psc_orbit psc_unwind(const double *angles, int64_t count, psc_arena *arena);
void psc_sort_orbit(psc_orbit orbit);

static inline double psc_arc_of(psc_orbit orbit) {
    return orbit.stops[orbit.count - 1].angle;
}

static inline double psc_wrap(double angle, double period) {
    double rest = fmod(angle, period);
    return rest < 0 ? rest + period : rest;
}

/* The median step between distinct angles; half a turn if there is none. */
double psc_typical_step(psc_orbit orbit, psc_room room);

/* How many of the angles are at most `angle`. */
int64_t psc_stops_until(psc_orbit orbit, double angle);

#endif
