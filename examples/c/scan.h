/* A simulated parallel-beam CT scanner, standing in for a real pipeline's data. */
#ifndef SCAN_H
#define SCAN_H

#include <psc.h>

enum { SIDE = 64, PIXELS = SIDE * SIDE, VIEWS = 60, DETECTORS = 92 };

/* The projection matrix of some views, in CSR form, and the bounds on each ray's sum. */
typedef struct scan {
    int first_ray, rays;
    int32_t *starts, *pixels;
    float *weights;
    double *lower, *upper;
} scan;

/* Views first_view to last_view - 1. Returns 0 if there is not enough memory. */
int scan_init(scan *self, int first_view, int last_view);
void scan_free(scan *self);

/* The matrix as libpsc wants it described. It borrows the scan's arrays. */
psc_problem scan_problem(const scan *self);

/* Simulates noisy readings of an image, and sets the bounds to a band round them. */
void scan_measure(scan *self, const double *image);

/* Every ray within its band, and every density between 0 and 1. */
psc_options scan_options(const scan *self);

/* One slice of a body made of ellipsoids, at a height between -1 and 1. */
void draw_slice(double height, double *image);

double relative_error(const double *image, const double *truth);

#endif
