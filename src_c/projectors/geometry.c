#include "projectors/geometry.h"

#include <inttypes.h>

#include "solver/structs.h"
#include "support/parallel.h"

/* The end of the struct in its first release. This never changes. */
#define FIRST_GEOMETRY_SIZE PSC_END_OF(psc_geometry, center_slice)

/* Within these limits no fixed-point place overflows. */
enum { LONGEST_SIDE = UINT16_MAX, MOST_CELLS = 1 << 20, MOST_VIEWS = 1 << 24 };
#define LARGEST_ARRAY 0x1p44
#define LARGEST_RATIO 1e4
#define FARTHEST_CENTER 1e6
#define FARTHEST_SOURCE 1e9

static const psc_geometry default_geometry = {.size = sizeof(psc_geometry),
                                              .rows = 1,
                                              .slices = 1,
                                              .pixel_size = 1,
                                              .cell_size = 1,
                                              .center = NAN,
                                              .center_row = NAN,
                                              .center_slice = NAN};

void psc_geometry_defaults(psc_geometry *geometry, size_t size) {
    psc_set_defaults(geometry, size, &default_geometry, sizeof default_geometry);
}

static bool check_count(const char *name, int64_t count, int64_t most, psc_control *control) {
    return (count >= 1 && count <= most) ||
           psc_fail(control, PSC_ERROR_ARGUMENT, "%s is %" PRId64 "; it must be from 1 to %" PRId64,
                    name, count, most);
}

static bool check_extents(const psc_geometry *g, psc_control *control) {
    if (!check_count("views", g->views, MOST_VIEWS, control) ||
        !check_count("cells", g->cells, MOST_CELLS, control) ||
        !check_count("slices", g->slices, MOST_CELLS, control) ||
        !check_count("rows", g->rows, MOST_CELLS, control) ||
        !check_count("height", g->height, LONGEST_SIDE, control) ||
        !check_count("width", g->width, LONGEST_SIDE, control))
        return false;
    double rays = (double)g->views * (double)g->rows * (double)g->cells;
    return fmax(rays, (double)(g->slices * g->height * g->width)) <= LARGEST_ARRAY ||
           psc_fail(control, PSC_ERROR_ARGUMENT, "the image or the sinogram has over 2^44 values");
}

static bool check_angles(const psc_geometry *g, psc_control *control) {
    if (!g->angles)
        return psc_fail(control, PSC_ERROR_NULL, "angles is NULL");
    for (int64_t view = 0; view < g->views; view++)
        if (!isfinite(g->angles[view]))
            return psc_fail(control, PSC_ERROR_ARGUMENT, "angles[%" PRId64 "] is NaN or infinite",
                            view);
    return true;
}

static bool check_source(const psc_geometry *g, psc_control *control) {
    double radius = psc_image_radius(g) * g->pixel_size, farthest = FARTHEST_SOURCE * g->pixel_size;
    if (!(g->source_distance > radius))
        return psc_fail(
            control, PSC_ERROR_ARGUMENT,
            "source_distance is %g, but the source must circle outside the image, whose "
            "corners reach %g from the axis; is pixel_size in the same unit?",
            g->source_distance, radius);
    if (g->source_distance > farthest)
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "source_distance is %g, over 1e9 pixels; use a parallel beam",
                        g->source_distance);
    return (g->detector_distance >= 0 && g->detector_distance <= farthest) ||
           psc_fail(control, PSC_ERROR_ARGUMENT,
                    "detector_distance is %g; it counts from the axis, from 0 to 1e9 pixels",
                    g->detector_distance);
}

static bool check_spacing(const char *name, double size, double spacing, psc_control *control) {
    return (spacing >= 1 / LARGEST_RATIO && spacing <= LARGEST_RATIO) ||
           psc_fail(
               control, PSC_ERROR_ARGUMENT,
               "%s is %g, which puts rays %g pixels apart at the axis, outside 1e-4 to 1e4; is "
               "pixel_size in the same unit?",
               name, size, spacing);
}

static bool check_sizes(const psc_geometry *g, psc_control *control) {
    if (!(g->pixel_size >= 1e-30 && g->pixel_size <= 1e30))
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "pixel_size is %g; it must be from 1e-30 to 1e30", g->pixel_size);
    return (g->beam == PSC_BEAM_PARALLEL || check_source(g, control)) &&
           check_spacing("cell_size", g->cell_size, psc_cell_spacing(g), control) &&
           check_spacing("row_size", g->row_size, psc_row_spacing(g), control);
}

static bool place_center(const char *name, double *center, int64_t count, psc_control *control) {
    if (isnan(*center))
        *center = (double)(count - 1) / 2;
    return fabs(*center) <= FARTHEST_CENTER ||
           psc_fail(control, PSC_ERROR_ARGUMENT, "%s is %g; it must be an index within 1e6 of 0",
                    name, *center);
}

static bool check_settings(const psc_geometry *g, psc_control *control) {
    if ((unsigned)g->beam > PSC_BEAM_CONE)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "beam: unknown kind %d", (int)g->beam);
    if (g->threads < 0 || g->threads > PSC_MAX_THREADS)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "threads: %d is not between 1 and %d",
                        g->threads, PSC_MAX_THREADS);
    return strcmp(psc_kernels_name(), "unavailable") != 0 ||
           psc_fail(control, PSC_ERROR_ARGUMENT,
                    "PSC_KERNELS: must be portable, or avx2 on a CPU that has it");
}

bool psc_read_geometry(psc_geometry *g, const psc_geometry *given, psc_control *control) {
    *g = default_geometry;
    if (!psc_read_struct(g, sizeof *g, given, FIRST_GEOMETRY_SIZE, "geometry", control))
        return false;
    if (g->beam != PSC_BEAM_CONE)
        g->rows = g->slices;
    if (g->beam != PSC_BEAM_CONE || g->row_size == 0)
        g->row_size = g->cell_size;
    return check_settings(g, control) && check_extents(g, control) && check_angles(g, control) &&
           check_sizes(g, control) && place_center("center", &g->center, g->cells, control) &&
           place_center("center_row", &g->center_row, g->rows, control) &&
           place_center("center_slice", &g->center_slice, g->slices, control);
}

psc_error psc_check_geometry(const psc_geometry *geometry, char *message) {
    psc_control control = {0};
    psc_geometry known;
    psc_read_geometry(&known, geometry, &control);
    return psc_report(&control, message);
}
