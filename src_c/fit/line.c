#include "fit/line.h"

/* weight |z - place| lies above the tangent by the distance from the kink, times `before` on the
 * near side and `beyond` on the far one. */
psc_fall psc_fall_past_kink(psc_line l, psc_kink kink) {
    double before = kink.weight + l.way * kink.slope, beyond = kink.weight - l.way * kink.slope;
    double distance = l.way * (kink.place - l.x), room = psc_clip(distance, 0, l.room);
    psc_fall first = psc_fall_along((psc_line){l.steepness + before, l.curvature, .room = room});
    first.last -= fabs(distance) * (distance > 0 ? before : beyond);
    if (first.last_move < room || room == l.room)
        return (psc_fall){first.last, 0, 0};
    l.steepness -= beyond + l.curvature * room;
    l.room -= room;
    psc_fall fall = psc_fall_along(l);
    fall.first = first.last;
    return fall;
}

/* The entropy lies above its tangent by weight (z ln(z / x) - z + x). With that in place of the
 * curvature, the least value is at x exp(-slope / weight). */
psc_fall psc_fall_with_entropy(psc_line l, double weight) {
    if (!(l.steepness > 0))
        return (psc_fall){0};
    double from = log(psc_max(DBL_MIN, l.x)), t = l.way * l.steepness / weight;
    double z = exp(from + t), end = l.x + l.way * l.room;
    z = l.way > 0 ? psc_min(z, end) : psc_max(z, psc_max(0, end));
    double logarithm = z > 0 ? log(z) - from : 0;
    double rounding = 16 * DBL_EPSILON * (z + l.x) * (1 + fabs(t) + fabs(from));
    double fall = weight * (t * (z - l.x) - (z * logarithm - z + l.x) + rounding);
    return (psc_fall){isinf(z) ? INFINITY : fall, 0, 0};
}
