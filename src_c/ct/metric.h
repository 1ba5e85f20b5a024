/* A matrix T, for each line of the detector, such that all of them together lie just above A A^T.
 *
 * At the frequency f along the detector, views within about 1 / (f L) of each other see the same
 * waves of an image L wide, so the eigenvalue of A A^T is L times their number. That is the inverse
 * of the ramp filter where views are dense, and flat where they are sparse. T has that spectrum as
 * a constant plus a few exponential kernels, so T plus any diagonal is solved exactly in linear
 * time. */
#ifndef PSC_CT_METRIC_H
#define PSC_CT_METRIC_H

#include "ct/angles.h"
#include "psc_projectors.h"

enum { PSC_KERNELS_OF_METRIC = 4, PSC_METRIC_LANES = 16 };

/* T[i][j] is the sum of heights[k] decays[k]^|i - j|, and `diagonal` more where i is j. */
typedef struct psc_line_metric {
    float diagonal, heights[PSC_KERNELS_OF_METRIC];
} psc_line_metric;

typedef struct psc_ray_metric {
    float decays[PSC_KERNELS_OF_METRIC];
    psc_line_metric *views;
    bool is_wide;
} psc_ray_metric;

/* The geometry is in units of a pixel. Leaves the metric unfinished if the arena fails. */
psc_ray_metric psc_take_ray_metric(const psc_geometry *geometry, psc_orbit orbit, psc_arena *arena);

/* One cell of several lines, each in its lane. An infinite `extra` leaves the cell out. */
typedef struct psc_metric_cell {
    float extra[PSC_METRIC_LANES], given[PSC_METRIC_LANES], found[PSC_METRIC_LANES];
    float gains[PSC_KERNELS_OF_METRIC][PSC_METRIC_LANES];
} psc_metric_cell;

/* Solves (T + diag(extra)) found = given, with the T of lines[lane]. */
void psc_solve_lines(const psc_ray_metric *metric, const psc_line_metric *lines,
                     psc_metric_cell *cells, int64_t count);

/* Values that fade away become 0, and never subnormal, which is slow. Near 1 nothing changes. */
static inline float psc_flushed(float value) {
    return (value + 0x1p-40f) - 0x1p-40f;
}

#endif
