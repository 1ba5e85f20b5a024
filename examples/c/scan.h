/* A simulated parallel-beam CT scanner, standing in for a real pipeline's data. */
#ifndef SCAN_H
#define SCAN_H

#include <psc_projectors.h>

enum { SIDE = 64, PIXELS = SIDE * SIDE, VIEWS = 60, DETECTORS = 92 };

/* The projector of some views, and the bounds on each ray's sum. */
typedef struct scan {
    psc_projector *projector;
    int first_ray, rays;
    double lower[VIEWS * DETECTORS], upper[VIEWS * DETECTORS];
} scan;

/* Views first_view to last_view - 1. Like scan_measure, it prints why it failed and returns 0. */
int scan_init(scan *self, int first_view, int last_view);
void scan_free(scan *self);

/* Simulates noisy readings of an image, and sets the bounds to a band round them. */
int scan_measure(scan *self, const double *image);

/* Every ray within its band, and every density between 0 and 1. */
psc_options scan_options(const scan *self);

/* One slice of a body made of ellipsoids, at a height between -1 and 1. */
void draw_slice(double height, double *image);

/* What a real scanner makes of `truth`, in VIEWS x DETECTORS line integrals: with noise, an axis
 * off the middle, a dead cell, uneven gains, an offset in air and one clipped ray. */
void measure_with_flaws(double *truth, double *angles, double *sinogram);

double relative_error(const double *image, const double *truth);

#endif
