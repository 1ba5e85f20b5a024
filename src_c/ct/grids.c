#include "ct/grids.h"

#include "ct/gaps.h"
#include "ct/noise.h"
#include "ct/redundancy.h"
#include "projectors/geometry.h"

static double tilt_of(const psc_geometry *g, int64_t cell) {
    return atan(((double)cell - g->center) / psc_focus(g));
}

/* How far from the axis a cell's ray passes, in pixels. */
static double distance_of(const psc_geometry *g, int64_t cell) {
    return fabs((double)cell - g->center) * psc_cell_spacing(g) * cos(tilt_of(g, cell));
}

/* If the object reaches past the detector's ends. Over a whole turn, its short side does not count.
 * A uniform disc of radius R has the chord sqrt(1 - (r / R)^2) of its diameter at r. */
static double radius_beyond_detector(const psc_geometry *g, psc_sinogram whole, bool is_turn,
                                     double least, psc_room room) {
    double field = psc_max(distance_of(g, 0), distance_of(g, g->cells - 1));
    double *ends = psc_borrow(&room, 2 * whole.views);
    int64_t count = 0, shadowed = 0, rays = psc_ray_count(whole);
    for (int side = 0; side < 2; side++) {
        int64_t cell = side * (g->cells - 1);
        if (is_turn && distance_of(g, cell) <= 0.8 * field)
            continue;
        for (int64_t k = 0; k < whole.views; k++)
            shadowed += (ends[count++] = psc_view_of(whole, k)[cell]) > least;
    }
    if ((double)shadowed <= PSC_CT_CUT_OFF * (double)count)
        return 0;
    double share =
        psc_quantile(ends, count, 0.95) *
        psc_inverse_or_zero(psc_quantile(psc_borrow_copy(&room, whole.values, rays), rays, 0.99));
    return field * psc_min(1.1 / sqrt(psc_max(1 - share * share, 0.01)), PSC_CT_WIDEST);
}

/* If rays that miss the image meet the object. */
static double radius_beyond_image(const psc_geometry *g, psc_sinogram whole, psc_orbit orbit,
                                  double least) {
    double radius = 0, height = (double)g->height, width = (double)g->width;
    int64_t missing = 0;
    for (int64_t cell = 0; cell < g->cells; cell++) {
        double distance = distance_of(g, cell), tilt = tilt_of(g, cell);
        int64_t shadowed = 0;
        for (int64_t k = 0; distance > psc_min(height, width) / 2 && k < whole.views; k++)
            if (psc_view_of(whole, k)[cell] > least) {
                double normal = g->angles[orbit.stops[k].view] - tilt;
                missing +=
                    distance > (width * fabs(cos(normal)) + height * fabs(sin(normal))) / 2 + 1.5;
                shadowed++;
            }
        if ((double)shadowed > PSC_CT_CUT_OFF * (double)whole.views)
            radius = psc_max(radius, 1.03 * distance);
    }
    return missing >= 3 && 20 * missing >= whole.views ? radius : 0;
}

static int64_t widened(int64_t extent, double radius) {
    return extent + 2 * (int64_t)psc_max(ceil(radius - (double)extent / 2), 0);
}

void psc_widen_grid(psc_geometry *grid, psc_sinogram whole, psc_orbit orbit, psc_room room) {
    double least = psc_least_shadow(psc_roughness(whole, room), psc_value_range(whole, room));
    double radius =
        radius_beyond_detector(grid, whole, psc_arc_of(orbit) > 0.9 * PSC_TURN, least, room);
    if (radius == 0)
        radius = radius_beyond_image(grid, whole, orbit, least);
    if (grid->beam != PSC_BEAM_PARALLEL) /* the source must stay outside the corners */
        radius = psc_min(radius, 0.7 / psc_divergence(grid) - 3);
    psc_geometry wide = *grid;
    wide.height = widened(grid->height, radius), wide.width = widened(grid->width, radius);
    if (psc_image_radius(&wide) * psc_divergence(&wide) < 1)
        *grid = wide;
}

/* Rows of the detector for each slice, `radius` pixels behind the axis. */
static double magnification(const psc_geometry *g, double radius) {
    return 1 / (psc_row_spacing(g) * (1 + radius * psc_divergence(g)));
}

/* Slices to add beyond the end that `sign` points to. */
static int64_t slices_beyond(const psc_geometry *g, int64_t row, int64_t end, double sign) {
    double radius =
        psc_min((double)psc_max_count(g->height, g->width) / 2, 0.9 / psc_divergence(g));
    double beyond[2];
    for (int side = 0; side < 2; side++)
        beyond[side] =
            sign * (g->center_slice - (double)end +
                    ((double)row - g->center_row) / magnification(g, side ? radius : -radius));
    bool goes_on = row == 0 || row == g->rows - 1 || psc_min(beyond[0], beyond[1]) > 1;
    return goes_on ? (int64_t)psc_max(ceil(psc_max(beyond[0], beyond[1])), 0) : 0;
}

int64_t psc_lengthen_grid(psc_geometry *grid, psc_interval rows) {
    if (grid->beam != PSC_BEAM_CONE || rows.first == rows.last)
        return 0;
    int64_t front = slices_beyond(grid, rows.first, 0, -1);
    grid->slices += front + slices_beyond(grid, rows.last - 1, grid->slices - 1, 1);
    grid->center_slice += (double)front;
    return front;
}

/* Interpolation keeps 2/3 of the square along each axis of the detector. */
double psc_column_norm(const psc_geometry *g) {
    double hits = 2 / (3 * psc_cell_spacing(g));
    if (g->beam == PSC_BEAM_CONE)
        hits *= 2 / (3 * psc_row_spacing(g));
    return g->pixel_size * sqrt((double)g->views * hits);
}

/* The lowest row (side -1) or the highest (1) that can meet a voxel at this slice. */
static int64_t row_at(const psc_geometry *g, int64_t slice, double side) {
    double height = (double)slice - g->center_slice;
    double row =
        g->center_row + height * magnification(g, copysign(psc_image_radius(g), -side * height));
    return (int64_t)psc_clip(floor(row) + side, 0, (double)g->rows - 1);
}

static int64_t first_row_of(const psc_geometry *g, int rank, int ranks) {
    return rank == 0 ? 0 : rank == ranks ? g->rows : row_at(g, g->slices * rank / ranks - 1, -1);
}

psc_part psc_part_of(const psc_geometry *grid, int rank, int ranks) {
    psc_part part = {*grid, grid->slices * rank / ranks, first_row_of(grid, rank, ranks),
                     .all_slices = grid->slices, .all_rows = grid->rows};
    psc_geometry *g = &part.geometry;
    int64_t last_slice = grid->slices * (rank + 1) / ranks;
    part.own_rows = first_row_of(grid, rank + 1, ranks) - part.first_row;
    g->slices = last_slice - part.first_slice;
    g->rows = (rank + 1 < ranks ? row_at(grid, last_slice, 1) + 1 : grid->rows) - part.first_row;
    g->center_slice -= (double)part.first_slice;
    g->center_row -= (double)part.first_row;
    g->cell_size /= g->pixel_size, g->row_size /= g->pixel_size;
    g->source_distance /= g->pixel_size, g->detector_distance /= g->pixel_size;
    g->pixel_size = 1;
    return part;
}
