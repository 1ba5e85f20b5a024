#include "support/secular.h"

/* A step without a secant to follow goes by a stride, which is squared each time that it is used:
 * a guess that is off by 10^k costs about log2(k) steps, up to the longest stride. */
enum { FIRST_STRIDE = 10, LONGEST_STRIDE = 100000000 };

psc_secular psc_secular_start(double target, double guess) {
    return (psc_secular){target,
                         guess,
                         .low = -1,
                         .high = INFINITY,
                         .misses = {INFINITY, INFINITY},
                         .stride = FIRST_STRIDE};
}

/* Where the line through this point and the last has the ratio 1; NaN unless it rises. The first
 * line starts from the origin: length = constant / mu. */
static double secant(const psc_secular *search, double multiplier, double ratio) {
    double slope = (ratio - search->last_ratio) / (multiplier - search->last);
    return slope > 0 && isfinite(slope) ? multiplier + (1 - ratio) / slope : NAN;
}

static double take_stride(psc_secular *search) {
    double stride = search->stride;
    search->stride = fmin(stride * stride, LONGEST_STRIDE);
    return stride;
}

static double step_up(psc_secular *search, double proposed) {
    double low = search->low;
    if (low == 0)
        return search->guess;
    bool is_near = proposed > low && proposed < low * search->stride;
    return fmin(is_near ? proposed : low * take_stride(search), DBL_MAX);
}

static double step_down(psc_secular *search, double proposed) {
    double high = search->high;
    if (search->low < 0 && (proposed <= 0 || search->stride == LONGEST_STRIDE))
        return 0;
    bool is_near = proposed < high && proposed > high / search->stride;
    return fmax(is_near ? proposed : high / take_stride(search), fmin(high, DBL_MIN));
}

double psc_secular_next(psc_secular *search, double multiplier, double length) {
    double ratio = length == search->target ? 1 : search->target / length, miss = fabs(log(ratio));
    if (length <= search->target)
        search->high = fmin(search->high, multiplier);
    else
        search->low = fmax(search->low, multiplier);
    /* Secants that do not halve the miss in two steps give way to bisection. */
    bool converges = miss < search->misses[1] / 2;
    double proposed = converges ? secant(search, multiplier, ratio) : NAN;
    search->last = multiplier;
    search->last_ratio = ratio;
    search->misses[1] = search->misses[0];
    search->misses[0] = fmin(miss, search->misses[0]);
    if (ratio == 1)
        return multiplier;
    if (isinf(search->high))
        return step_up(search, proposed);
    if (search->low <= 0)
        return step_down(search, proposed);
    bool is_inside = proposed > search->low && proposed < search->high;
    return is_inside ? proposed : sqrt(search->low) * sqrt(search->high);
}

bool psc_secular_is_over(const psc_secular *search) {
    return search->high <= DBL_MIN || search->low == DBL_MAX || search->last_ratio == 1 ||
           search->low >= search->high * (1 - 8 * DBL_EPSILON);
}
