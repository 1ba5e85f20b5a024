#include "ct/angles.h"

#include <stdlib.h>

static int compare_stops(const void *first, const void *second) {
    const psc_stop *a = first, *b = second;
    if (a->angle != b->angle)
        return a->angle < b->angle ? -1 : 1;
    return (a->view > b->view) - (a->view < b->view);
}

void psc_sort_orbit(psc_orbit orbit) {
    qsort(orbit.stops, (size_t)orbit.count, sizeof *orbit.stops, compare_stops);
}

psc_orbit psc_unwind(const double *angles, int64_t count, psc_arena *arena) {
    psc_orbit orbit = {psc_take(arena, count, sizeof(psc_stop)), count};
    psc_stop *stops = orbit.stops;
    if (!stops)
        return orbit;
    for (int64_t view = 0; view < count; view++)
        stops[view] = (psc_stop){psc_wrap(angles[view], PSC_TURN), view};
    psc_sort_orbit(orbit);
    double start = stops[0].angle, widest = start - psc_arc_of(orbit) + PSC_TURN;
    for (int64_t k = 1; k < count; k++)
        if (stops[k].angle - stops[k - 1].angle > widest)
            start = stops[k].angle, widest = start - stops[k - 1].angle;
    for (int64_t k = 0; k < count; k++)
        stops[k].angle = psc_wrap(stops[k].angle - start, PSC_TURN);
    psc_sort_orbit(orbit);
    return orbit;
}

double psc_typical_step(psc_orbit orbit, psc_room room) {
    double *steps = psc_borrow(&room, orbit.count);
    int64_t count = 0;
    for (int64_t k = 1; k < orbit.count; k++) {
        steps[count] = orbit.stops[k].angle - orbit.stops[k - 1].angle;
        count += steps[count] > 1e-6;
    }
    return count ? psc_median(steps, count) : PSC_PI;
}

int64_t psc_stops_until(psc_orbit orbit, double angle) {
    int64_t low = 0, high = orbit.count;
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (orbit.stops[middle].angle <= angle)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
