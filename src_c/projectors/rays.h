/* The rays of one slice, which are also those of a stack, and a cone's as seen from above. */
#ifndef PSC_RAYS_H
#define PSC_RAYS_H

#include "projectors/geometry.h"
#include "projectors/kernels.h"
#include "support/arena.h"

/* The lines of an upright ray are the image's rows, and those of a sideways ray its columns. */
typedef enum psc_heading { PSC_UPRIGHT, PSC_SIDEWAYS, PSC_HEADINGS } psc_heading;

/* Neighbouring cells of a view whose rays have one heading, in the order of their places. */
typedef struct psc_sheaf {
    psc_heading heading;
    bool is_reversed; /* its first ray is its last cell */
    int64_t first_cell, first_ray;
    psc_rays rays;
} psc_sheaf;

/* A fan is narrower than 180 degrees, so its heading changes twice at most. */
enum { PSC_MAX_SHEAVES = 3 };

typedef struct psc_view {
    int count;
    psc_sheaf sheaves[PSC_MAX_SHEAVES];
    double steps, squares; /* lines that its rays cross, and the same times their lengths squared */
} psc_view;

/* The rays of view v are numbered from v pitch on. */
typedef struct psc_ray_table {
    int64_t pitch;
    psc_view *views;
    psc_rays all;
    float *length;              /* between two lines, in pixels */
    double *spacing, *widening; /* cone: as in psc_segment, for line 0 */
} psc_ray_table;

/* Leaves the table unfinished if the arena fails. */
void psc_trace_rays(psc_ray_table *table, const psc_geometry *geometry, psc_vector_limits limits,
                    psc_arena *arena);

static inline int64_t psc_line_count(const psc_geometry *geometry, psc_heading heading) {
    return heading == PSC_UPRIGHT ? geometry->height : geometry->width;
}

static inline int64_t psc_line_width(const psc_geometry *geometry, psc_heading heading) {
    return heading == PSC_UPRIGHT ? geometry->width : geometry->height;
}

/* Ray i of a sheaf is its cell psc_turn(sheaf, i), and the other way round. */
static inline int64_t psc_turn(const psc_sheaf *sheaf, int64_t i) {
    return sheaf->is_reversed ? sheaf->rays.count - 1 - i : i;
}

/* A ray in the coordinates of its heading: the point (line, place) where it passes the axis, and a
 * direction in which the central ray advances by a pixel. */
typedef struct psc_ray {
    psc_heading heading;
    double line, place, line_rate, place_rate;
} psc_ray;

/* What all rays of a view share, in pixels. */
typedef struct psc_pose {
    double cosine, sine, x, y; /* of the angle, and the axis's place */
    double center, spacing, divergence;
} psc_pose;

psc_pose psc_pose_of_view(const psc_geometry *geometry, int64_t view);
psc_ray psc_ray_of_cell(const psc_pose *pose, int64_t cell);

/* The line at which a place is rounded, and the place there. */
static inline int64_t psc_middle_line(const psc_geometry *geometry, psc_heading heading) {
    return psc_line_count(geometry, heading) / 2;
}

static inline double psc_middle_place(const psc_geometry *geometry, psc_ray ray) {
    double line = (double)psc_middle_line(geometry, ray.heading);
    return ray.place + (line - ray.line) * (ray.place_rate / ray.line_rate);
}

#endif
