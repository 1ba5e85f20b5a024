#include "ct/axis.h"

#include "ct/air.h"
#include "ct/mirror.h"

enum { FEWEST_VIEWS = 3, FEWEST_CELLS = 8 };

/* Two neighbouring views around the circle, and the share of the second. */
typedef struct between {
    const double *first, *second;
    double share;
} between;

static between views_about(psc_sinogram whole, psc_orbit orbit, double angle) {
    angle = psc_wrap(angle, PSC_TURN);
    int64_t next = psc_stops_until(orbit, angle);
    double from = orbit.stops[next - 1].angle;
    double to = next < orbit.count ? orbit.stops[next].angle : PSC_TURN;
    return (between){psc_view_of(whole, next - 1), psc_view_of(whole, next % orbit.count),
                     (angle - from) * psc_inverse_or_zero(to - from)};
}

static double value_between(between b, int64_t cell) {
    return b.first[cell] + b.share * (b.second[cell] - b.first[cell]);
}

static void interpolate_view(between b, int64_t cells, double *out) {
    for (int64_t cell = 0; cell < cells; cell++)
        out[cell] = value_between(b, cell);
}

/* From the views whose opposite was measured too. */
static double mirror_opposites(psc_sinogram whole, psc_orbit orbit, psc_room room) {
    psc_sinogram views = whole;
    views.views = psc_max_count(psc_stops_until(orbit, psc_arc_of(orbit) - PSC_PI), 1);
    psc_sinogram others = psc_borrow_sinogram(&room, views.views, whole.cells);
    for (int64_t k = 0; k < views.views; k++)
        interpolate_view(views_about(whole, orbit, orbit.stops[k].angle + PSC_PI), whole.cells,
                         psc_view_of(others, k));
    return psc_best_mirror(views, others, &(double){0});
}

/* A fan's rays are sorted into parallel views about a first estimate. */
static double mirror_turn(psc_sinogram whole, psc_orbit orbit, double focus, psc_room room) {
    double center = mirror_opposites(whole, orbit, room);
    if (focus == INFINITY || isnan(center))
        return center;
    psc_sinogram parallel = psc_borrow_sinogram(&room, whole.views, whole.cells);
    double *tilts = psc_borrow(&room, whole.cells);
    for (int64_t cell = 0; cell < whole.cells; cell++)
        tilts[cell] = atan(((double)cell - center) / focus);
    for (int64_t k = 0; k < whole.views; k++)
        for (int64_t cell = 0; cell < whole.cells; cell++)
            psc_view_of(parallel, k)[cell] =
                value_between(views_about(whole, orbit, orbit.stops[k].angle + tilts[cell]), cell);
    return mirror_opposites(parallel, orbit, room);
}

/* Both ends of half a turn, extrapolated to where they would meet. */
static double mirror_seam(psc_sinogram whole, psc_orbit orbit, double step, psc_room room) {
    double reach = (PSC_PI - psc_arc_of(orbit)) / 2, share = -psc_min(reach / step, 1);
    if (reach <= 0)
        return mirror_opposites(whole, orbit, room);
    psc_sinogram first = psc_borrow_sinogram(&room, 1, whole.cells);
    psc_sinogram last = psc_borrow_sinogram(&room, 1, whole.cells);
    const double *end = psc_view_of(whole, whole.views - 1);
    interpolate_view((between){whole.values, psc_view_of(whole, 1), share}, whole.cells,
                     first.values);
    interpolate_view((between){end, end - whole.cells, share}, whole.cells, last.values);
    return psc_best_mirror(first, last, &(double){0});
}

/* The centres of mass of the views follow a sine about the axis: least squares, by elimination. */
static double center_of_mass(psc_sinogram whole, psc_orbit orbit, double air) {
    double system[3][4] = {{0}}, span = psc_span_of(whole.values, psc_ray_count(whole));
    for (int64_t k = 0; k < whole.views; k++) {
        double mass = 0, moment = 0, angle = orbit.stops[k].angle;
        for (int64_t cell = 0; cell < whole.cells; cell++) {
            double value = (psc_view_of(whole, k)[cell] - air) / span;
            mass += value, moment += value * (double)cell;
        }
        double row[] = {mass * cos(angle), mass * sin(angle), mass, moment};
        for (int i = 0; i < 12; i++)
            system[i / 4][i % 4] += row[i / 4] * row[i % 4];
    }
    for (int pivot = 0; pivot < 2; pivot++)
        for (int i = pivot + 1; i < 3; i++)
            for (int j = 3; j >= pivot; j--)
                system[i][j] -=
                    system[i][pivot] * system[pivot][j] * psc_inverse_or_zero(system[pivot][pivot]);
    return system[2][2] > 0 ? system[2][3] / system[2][2] : INFINITY;
}

/* How many views cover half a turn in even steps; 0 if they do not. */
static int64_t even_half_turn(psc_orbit orbit, double step) {
    double half = rint(PSC_PI / step);
    if (half > (double)orbit.count)
        return 0;
    for (int64_t k = 0; k < (int64_t)half; k++)
        if (fabs(orbit.stops[k].angle - (double)k * PSC_PI / half) > 0.3 * step)
            return 0;
    return (int64_t)half;
}

/* Infinite if the data do not tell. */
static double axis_of_half_turn(psc_sinogram whole, psc_orbit orbit, psc_room room) {
    double step = psc_typical_step(orbit, room), air = psc_air_level(whole, room);
    double arc = psc_arc_of(orbit), seam = PSC_CT_WIDEST_SEAM * PSC_DEGREE;
    bool is_inside = !isnan(air) && !psc_is_cut_off(whole, air, room);
    int64_t half = even_half_turn(orbit, step);
    if (is_inside && half >= FEWEST_VIEWS)
        return psc_smoothest_turn((psc_sinogram){whole.values, half, whole.cells}, air);
    if (PSC_PI - arc <= seam && !(is_inside && step > seam / 5))
        return mirror_seam(whole, orbit, step, room);
    if (is_inside && arc >= PSC_CT_LEAST_ARC * PSC_DEGREE)
        return center_of_mass(whole, orbit, air);
    return INFINITY;
}

static bool is_blank(psc_sinogram whole) {
    for (int64_t view = 0; view < whole.views; view++)
        if (psc_span_of(psc_view_of(whole, view), whole.cells) > 0)
            return false;
    return true;
}

bool psc_find_axis(psc_sinogram whole, psc_orbit orbit, double focus, double *center, psc_room room,
                   psc_control *control) {
    bool is_turn = psc_arc_of(orbit) > 1.25 * PSC_PI;
    if (whole.views < FEWEST_VIEWS || whole.cells < FEWEST_CELLS || is_blank(whole))
        return psc_fail(control, PSC_ERROR_UNSUPPORTED,
                        "the sinogram is too small or too blank to find the axis in");
    if (!is_turn && focus < INFINITY)
        return psc_fail(control, PSC_ERROR_UNSUPPORTED,
                        "the axis of a fan or cone beam is found only from a full turn");
    *center =
        is_turn ? mirror_turn(whole, orbit, focus, room) : axis_of_half_turn(whole, orbit, room);
    if (isnan(*center))
        return psc_fail(control, PSC_ERROR_MEMORY, "out of memory for finding the axis");
    return isfinite(*center) ||
           psc_fail(control, PSC_ERROR_UNSUPPORTED, "the axis cannot be found from %.0f degrees",
                    psc_arc_of(orbit) / PSC_DEGREE);
}
