#include "fit/line.h"

double psc_fall_along(psc_line l, double *move) {
    *move = l.steepness > 0 ? psc_clip(l.steepness / l.curvature, 0, l.room) : 0;
    return isinf(*move) ? INFINITY : *move * (l.steepness - l.curvature * *move / 2);
}

/* weight |z - place| lies above the tangent by the distance from the kink, times `before` on the
 * near side and `beyond` on the far one. */
double psc_fall_past_kink(psc_line l, psc_kink kink, double *move) {
    double before = kink.weight + l.way * kink.slope, beyond = kink.weight - l.way * kink.slope;
    double distance = l.way * (kink.place - l.x), further;
    psc_line near = {l.steepness + before, l.curvature, psc_clip(distance, 0, l.room), l.x, l.way};
    double fall = psc_fall_along(near, move) - fabs(distance) * (distance > 0 ? before : beyond);
    if (*move < near.room || near.room == l.room)
        return fall;
    l.steepness -= beyond + l.curvature * near.room;
    l.room -= near.room;
    fall += psc_fall_along(l, &further);
    *move += further;
    return fall;
}

/* The entropy lies above its tangent by weight (z ln(z / x) - z + x). With that in place of the
 * curvature, the least value is at x exp(-slope / weight). */
double psc_fall_with_entropy(psc_line l, double weight) {
    if (!(l.steepness > 0))
        return 0;
    double from = log(psc_max(DBL_MIN, l.x)), t = l.way * l.steepness / weight;
    double z = exp(from + t), end = l.x + l.way * l.room;
    z = l.way > 0 ? psc_min(z, end) : psc_max(z, psc_max(0, end));
    double logarithm = z > 0 ? log(z) - from : 0;
    double rounding = 16 * DBL_EPSILON * (z + l.x) * (1 + fabs(t) + fabs(from));
    return isinf(z) ? INFINITY : weight * (t * (z - l.x) - (z * logarithm - z + l.x) + rounding);
}
