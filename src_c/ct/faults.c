#include "ct/faults.h"

#include "ct/gaps.h"
#include "ct/noise.h"

/* One look at the data. The baseline is the running median along the detector. */
typedef struct inspection {
    psc_sinogram data, excess, baseline;
    double noise, range, center;
} inspection;

double psc_across_axis(const double *profile, int64_t cells, double center, int64_t cell) {
    double place = 2 * center - (double)cell;
    if (place < 0 || place > (double)(cells - 1))
        return 0;
    int64_t before = (int64_t)place, after = psc_min_count(before + 1, cells - 1);
    return profile[before] + (place - (double)before) * (profile[after] - profile[before]);
}

/* Each cell's value if it never changes, and NaN otherwise. `is_alive` marks those that change. */
static bool find_constants(psc_sinogram data, double *constants, double *is_alive) {
    double *low = is_alive, *high = constants;
    bool has_any = false;
    for (int64_t cell = 0; cell < data.cells; cell++)
        low[cell] = INFINITY, high[cell] = -INFINITY;
    for (int64_t view = 0; view < data.views; view++)
        for (int64_t cell = 0; cell < data.cells; cell++) {
            low[cell] = psc_min(psc_view_of(data, view)[cell], low[cell]);
            high[cell] = psc_max(psc_view_of(data, view)[cell], high[cell]);
        }
    for (int64_t cell = 0; cell < data.cells; cell++) {
        double span = high[cell] - low[cell];
        has_any |= span == 0;
        constants[cell] = span == 0 ? high[cell] : NAN;
        is_alive[cell] = span > 0;
    }
    return has_any;
}

/* Cells that never change, between cells that do and that lie elsewhere: a gap of any width. */
static bool mark_stuck_cells(const inspection *in, double *marks, psc_room room) {
    int64_t n = in->data.cells, alive = -1;
    double *constants = psc_borrow(&room, n), *is_alive = psc_borrow(&room, n);
    double *profile = psc_borrow(&room, n), least = psc_max(5 * in->noise, 0.1 * in->range);
    bool has_any = false;
    if (!find_constants(in->data, constants, is_alive))
        return false;
    psc_cell_quantiles(in->baseline, (double[]){0.5}, 1, &profile, room);
    for (int64_t next = 0; next < n; next++) {
        if (is_alive[next] == 0)
            continue;
        for (int64_t cell = alive + 1; alive >= 0 && cell < next; cell++) {
            double share = (double)(cell - alive) / (double)(next - alive);
            double expected = profile[alive] + share * (profile[next] - profile[alive]);
            marks[cell] = fabs(constants[cell] - expected) > least;
            has_any |= marks[cell] > 0;
        }
        alive = next;
    }
    return has_any;
}

static double steepest_between(psc_sinogram baseline, int64_t first, int64_t second) {
    double steepest = 0;
    for (int64_t view = 0; view < baseline.views; view++) {
        const double *line = psc_view_of(baseline, view);
        steepest = psc_max(steepest, fabs(line[first] - line[second]));
    }
    return steepest;
}

/* How far a cell must stand out. The running median misses the end of a slope. */
static void find_thresholds(const inspection *in, const double *scores, double *least) {
    int64_t n = in->data.cells;
    double left = steepest_between(in->baseline, 3, 6);
    double right = steepest_between(in->baseline, n - 4, n - 7);
    psc_running_median(scores, n, 7, least);
    for (int64_t cell = 0; cell < n; cell++)
        least[cell] =
            psc_max(PSC_CT_STANDS_OUT * psc_max(least[cell], in->noise), 0.02 * in->range) +
            2 * (cell < 3 ? left : 0) + 2 * (cell >= n - 3 ? right : 0);
}

/* Cells that stand out in many views. So does the wall of a tube about the axis, but on both sides
 * of it. On the axis a cell is its own twin, and only a wire is likelier than a fault. */
static bool mark_odd_cells(const inspection *in, double *marks, psc_room room) {
    int64_t n = in->data.cells;
    double *scores = psc_borrow(&room, n), *peaks = psc_borrow(&room, n);
    double *means = psc_borrow(&room, n), *least = psc_borrow(&room, n),
           *near = psc_borrow(&room, n);
    double share = psc_clip(10 / (double)in->data.views, PSC_CT_FAULTY, 0.5); /* edges linger */
    bool has_any = false;
    psc_cell_means(in->excess, means);
    for (int64_t i = 0; i < psc_ray_count(in->excess); i++)
        in->excess.values[i] = fabs(in->excess.values[i]);
    psc_cell_quantiles(in->excess, (double[]){1 - share, 0.95}, 2, (double *[]){scores, peaks},
                       room);
    find_thresholds(in, scores, least);
    for (int64_t cell = 0; cell < n; cell++)
        near[cell] = psc_largest_near(peaks, n, cell, 2);
    for (int64_t cell = 0; cell < n; cell++) {
        bool is_twin = psc_across_axis(near, n, in->center, cell) > scores[cell] / 3 &&
                       (fabs((double)cell - in->center) > 2 || means[cell] > 0);
        scores[cell] = scores[cell] > least[cell] && !is_twin ? scores[cell] : 0;
    }
    for (int64_t cell = 0; cell < n; cell++) {
        marks[cell] = scores[cell] > psc_largest_near(scores, n, cell, 3) / 2;
        has_any |= marks[cell] > 0;
    }
    return has_any;
}

/* Returns whether the view had a ray left. */
static bool drop_view(psc_sinogram data, int64_t view) {
    bool had_ray = false;
    for (double *ray = psc_view_of(data, view); ray < psc_view_of(data, view + 1); *ray++ = NAN)
        had_ray |= !isnan(*ray);
    return had_ray;
}

/* Every view sees the same mass, or one that changes smoothly. */
static void drop_odd_views(const inspection *in, double *flags, psc_room room) {
    int64_t n = in->data.views;
    double *mass = psc_borrow(&room, n), *smooth = psc_borrow(&room, n),
           *steps = psc_borrow(&room, n);
    for (int64_t view = 0; view < n; view++) {
        double sum = 0;
        for (int64_t cell = 0; cell < in->data.cells; cell++)
            sum += psc_view_of(in->baseline, view)[cell];
        mass[view] = sum / (double)in->data.cells;
        steps[view] = view ? mass[view] - mass[view - 1] : 0;
    }
    psc_running_median(mass, n, 3, smooth);
    double usual = fabs(psc_median(psc_borrow_copy(&room, mass, n), n));
    double least =
        psc_max(psc_max(10 * psc_robust_deviation(steps, n), 5 * in->noise), 0.3 * usual);
    for (int64_t view = 0; view < n; view++)
        if (fabs(mass[view] - smooth[view]) > least && drop_view(in->data, view))
            flags[view] = 1;
}

static void find_baseline(inspection *in, psc_room *room) {
    in->excess = psc_borrow_whole(room, in->data);
    in->baseline = psc_borrow_sinogram(room, in->data.views, in->data.cells);
    for (int64_t view = 0; view < in->data.views; view++) {
        double *line = psc_view_of(in->excess, view), *smooth = psc_view_of(in->baseline, view);
        psc_running_median(line, in->data.cells, 3, smooth);
        for (int64_t cell = 0; cell < in->data.cells; cell++)
            line[cell] -= smooth[cell];
    }
    in->range = psc_span_of(in->baseline.values, psc_ray_count(in->data));
}

/* A dead cell makes its neighbours look odd too, so the worst go first. */
void psc_drop_faulty(psc_sinogram data, double center, double *cell_flags, double *view_flags,
                     psc_room room) {
    inspection in = {data, .noise = psc_roughness(data, room), .center = center};
    double *marks = psc_borrow(&room, data.cells);
    bool has_found = true;
    for (int attempt = 0; has_found && attempt < 3; attempt++) {
        psc_room rest = room;
        find_baseline(&in, &rest);
        memset(marks, 0, (size_t)data.cells * sizeof *marks);
        has_found = mark_stuck_cells(&in, marks, rest) || mark_odd_cells(&in, marks, rest);
        if (attempt == 0)
            drop_odd_views(&in, view_flags, rest);
        for (int64_t cell = 0; cell < data.cells; cell++)
            for (int64_t view = 0; marks[cell] > 0 && view < data.views; view++)
                psc_view_of(data, view)[cell] = NAN, cell_flags[cell] = 1;
    }
}
