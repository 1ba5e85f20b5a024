/* A checked geometry, and its measures in pixels. */
#ifndef PSC_GEOMETRY_H
#define PSC_GEOMETRY_H

#include "psc_projectors.h"
#include "support/control.h"

/* Checks the caller's struct, and fills `known` with it and with what it left to defaults. */
bool psc_read_geometry(psc_geometry *known, const psc_geometry *given, psc_control *control);

/* The checks alone. `message` is as in psc_projector_create. */
psc_error psc_check_geometry(const psc_geometry *geometry, char *message);

static inline psc_error psc_report(const psc_control *control, char *message) {
    if (message)
        memcpy(message, control->message, PSC_MESSAGE_SIZE);
    return control->error;
}

/* From the axis to the farthest point that a ray's weights reach, in pixels. */
static inline double psc_image_radius(const psc_geometry *geometry) {
    return hypot((double)geometry->height + 1, (double)geometry->width + 1) / 2;
}

/* How much smaller than on the detector things are at the axis. */
static inline double psc_shrinkage(const psc_geometry *geometry) {
    double source = geometry->source_distance;
    return geometry->beam == PSC_BEAM_PARALLEL ? 1
                                               : source / (source + geometry->detector_distance);
}

/* The inverse of the source's distance in pixels; 0 for parallel rays. */
static inline double psc_divergence(const psc_geometry *geometry) {
    return geometry->beam == PSC_BEAM_PARALLEL ? 0
                                               : geometry->pixel_size / geometry->source_distance;
}

/* Pixels between two cells, and slices between two rows, at the axis. */
static inline double psc_cell_spacing(const psc_geometry *geometry) {
    return psc_shrinkage(geometry) * geometry->cell_size / geometry->pixel_size;
}

static inline double psc_row_spacing(const psc_geometry *geometry) {
    return psc_shrinkage(geometry) * geometry->row_size / geometry->pixel_size;
}

#endif
