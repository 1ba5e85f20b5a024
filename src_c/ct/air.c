#include "ct/air.h"

#include "ct/gaps.h"
#include "ct/noise.h"

/* The level of the last cells (depth 0) or of the next (1): of each view on the left, then right.
 */
static double *borrow_strips(psc_room *room, psc_sinogram whole, int64_t depth) {
    int64_t width = psc_max_count(2, whole.cells / 40);
    int64_t firsts[] = {depth * width, whole.cells - (depth + 1) * width};
    double *levels = psc_borrow(room, 2 * whole.views);
    for (int64_t k = 0; k < 2 * whole.views; k++) {
        psc_room rest = *room;
        const double *strip = psc_view_of(whole, k % whole.views) + firsts[k / whole.views];
        levels[k] = psc_median(psc_borrow_copy(&rest, strip, width), width);
    }
    return levels;
}

static double high_level(psc_sinogram whole, psc_room room) {
    int64_t stride = psc_stride_for(whole.views, PSC_CT_RANGE_VIEWS);
    double *some = room.next;
    for (int64_t view = 0; view < whole.views; view += stride)
        psc_borrow_copy(&room, psc_view_of(whole, view), whole.cells);
    return psc_quantile(some, room.next - some, 0.99);
}

double psc_air_level(psc_sinogram whole, psc_room room) {
    if (whole.cells < PSC_CT_LEAST_CELLS)
        return NAN;
    int64_t count = 2 * whole.views, low = 0;
    double *outer = borrow_strips(&room, whole, 0), *inner = borrow_strips(&room, whole, 1);
    double lowest = psc_quantile(psc_borrow_copy(&room, outer, count), count, 0.2);
    double noise = psc_roughness(whole, room), height = high_level(whole, room) - lowest;
    for (int64_t k = 0; k < count; k++)
        if (outer[k] <= lowest + 3 * noise) {
            inner[low] = inner[k] - outer[k];
            outer[low++] = outer[k];
        }
    double level = psc_median(outer, low), slope = psc_median(inner, low);
    if (fabs(level) <= noise && height > 0)
        return level;
    bool is_flat = fabs(slope) <= psc_max(0.005 * height, noise / 2);
    return is_flat && -3 * height < level && level < height ? level : NAN;
}

static void lower_values(double *values, int64_t count, double amount) {
    for (int64_t i = 0; i < count; i++)
        values[i] -= amount;
}

/* Only a change of the beam moves both ends alike. */
static void subtract_drift(psc_sinogram data, psc_sinogram whole, double level, double *drift,
                           psc_room room) {
    int64_t n = data.views;
    double *left = borrow_strips(&room, whole, 0), *right = left + n, widest = 0;
    double *both = psc_borrow(&room, n), *between = psc_borrow(&room, n);
    for (int64_t view = 0; view < n; view++) {
        both[view] = (left[view] + right[view]) / 2 - level;
        between[view] = (left[view] - right[view]) / 2;
        widest = psc_max(widest, fabs(between[view]));
    }
    double shared = psc_robust_deviation(psc_borrow_copy(&room, both, n), n);
    double apart = psc_robust_deviation(between, n);
    if (!(apart > 0 && shared > 3 * apart && widest < 6 * apart))
        return;
    for (int64_t view = 0; view < n; view++)
        lower_values(psc_view_of(data, view), data.cells, both[view]);
    *drift = shared;
}

void psc_subtract_air(psc_sinogram data, double *offset, double *drift, psc_room room) {
    psc_sinogram whole = psc_borrow_whole(&room, data);
    double level = psc_air_level(whole, room);
    if (isnan(level))
        return;
    subtract_drift(data, whole, level, drift, room);
    if (fabs(level) > psc_roughness(data, room) / 2) {
        lower_values(data.values, psc_ray_count(data), level);
        *offset = level;
    }
}

bool psc_is_cut_off(psc_sinogram whole, double air, psc_room room) {
    if (whole.cells < 2)
        return false;
    double least =
        air + psc_max(4 * psc_roughness(whole, room), PSC_CT_SHADOW * psc_value_range(whole, room));
    int64_t count = 0;
    for (int64_t view = 0; view < whole.views; view++) {
        const double *left = psc_view_of(whole, view), *right = left + whole.cells - 2;
        count += (psc_min(left[0], left[1]) > least) + (psc_min(right[0], right[1]) > least);
    }
    return (double)count > PSC_CT_CUT_OFF * 2 * (double)whole.views;
}
