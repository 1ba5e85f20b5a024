#include "scan.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define PI 3.14159265358979323846
#define NOISE 0.02 /* the largest error of a reading */

static double centered(int index, int count) {
    return index - (count - 1) / 2.0;
}

static int succeeded(psc_error error, const char *message) {
    if (error != PSC_OK)
        fprintf(stderr, "%s\n", message);
    return error == PSC_OK;
}

int scan_init(scan *self, int first_view, int last_view) {
    double angles[VIEWS];
    for (int view = first_view; view < last_view; view++)
        angles[view - first_view] = PI * view / VIEWS;
    self->first_ray = first_view * DETECTORS;
    self->rays = (last_view - first_view) * DETECTORS;

    psc_geometry geometry;
    psc_geometry_defaults(&geometry, sizeof geometry);
    geometry.beam = PSC_BEAM_PARALLEL;
    geometry.angles = angles;
    geometry.views = last_view - first_view;
    geometry.cells = DETECTORS;
    geometry.height = geometry.width = SIDE;
    char message[PSC_MESSAGE_SIZE];
    return succeeded(psc_projector_create(&geometry, &self->projector, message), message);
}

void scan_free(scan *self) {
    psc_projector_free(self->projector);
}

int scan_measure(scan *self, const double *image) {
    double sums[VIEWS * DETECTORS];
    psc_projection projection;
    psc_projection_defaults(&projection, sizeof projection);
    projection.in = image;
    projection.out = sums;
    char message[PSC_MESSAGE_SIZE];
    if (!succeeded(psc_projector_forward(self->projector, &projection, message), message))
        return 0;
    for (int row = 0; row < self->rays; row++) {
        double ray = self->first_ray + row, reading = sums[row] + NOISE * sin(ray * ray);
        self->lower[row] = reading - 2 * NOISE;
        self->upper[row] = reading + 2 * NOISE;
    }
    return 1;
}

psc_options scan_options(const scan *self) {
    psc_options options;
    psc_options_defaults(&options, sizeof options);
    options.lower.each = self->lower;
    options.upper.each = self->upper;
    options.box_lower.all = 0;
    options.box_upper.all = 1;
    return options;
}

/* Ellipsoids, each drawn over those before it. */
static double density_at(double across, double down, double height) {
    static const struct {
        double x, y, z, width, depth, height, density;
    } parts[] = {{0, 0, 0, 0.75, 0.9, 2, 0.9},
                 {0, 0, 0, 0.67, 0.82, 1.9, 0.3},
                 {-0.25, -0.1, 0, 0.17, 0.4, 0.8, 0.1},
                 {0.25, 0.3, 0.2, 0.2, 0.2, 0.3, 0.6}};
    double density = 0;
    for (size_t k = 0; k < sizeof parts / sizeof *parts; k++) {
        double x = (2 * across / SIDE - parts[k].x) / parts[k].width;
        double y = (2 * down / SIDE - parts[k].y) / parts[k].depth;
        double z = (height - parts[k].z) / parts[k].height;
        if (x * x + y * y + z * z <= 1)
            density = parts[k].density;
    }
    return density;
}

void draw_slice(double height, double *image) {
    for (int pixel = 0; pixel < PIXELS; pixel++)
        image[pixel] =
            density_at(centered(pixel % SIDE, SIDE), centered(pixel / SIDE, SIDE), height);
}

/* Nearly normal, with a deviation of 1. */
static double random_error(uint32_t *state) {
    double sum = 0;
    for (int k = 0; k < 3; k++)
        sum += (*state = *state * 1664525 + 1013904223) * 0x1p-32;
    return 2 * sum - 3;
}

/* Points on a grid FINE times finer than the pixels each add to their pixel and to one cell a view.
 */
static void sample_body(const double *angles, double axis, double *truth, double *sinogram) {
    enum { FINE = 8, POINTS = FINE * SIDE };
    for (int point = 0; point < POINTS * POINTS; point++) {
        double x = centered(point % POINTS, POINTS) / FINE,
               y = centered(point / POINTS, POINTS) / FINE;
        double mass = density_at(x, y, 0.1) / (FINE * FINE);
        truth[point / POINTS / FINE * SIDE + point % POINTS / FINE] += mass;
        for (int view = 0; mass > 0 && view < VIEWS; view++)
            sinogram[view * DETECTORS +
                     lround(axis + x * cos(angles[view]) - y * sin(angles[view]))] += mass;
    }
}

void measure_with_flaws(double *truth, double *angles, double *sinogram) {
    uint32_t state = 1;
    memset(truth, 0, PIXELS * sizeof *truth);
    memset(sinogram, 0, VIEWS * DETECTORS * sizeof *sinogram);
    for (int view = 0; view < VIEWS; view++)
        angles[view] = PI * view / VIEWS;
    sample_body(angles, 48.25, truth, sinogram);
    for (int cell = 0; cell < DETECTORS; cell++) {
        double gain = 0.2 * random_error(&state);
        for (int view = 0; view < VIEWS; view++) {
            double *ray = sinogram + view * DETECTORS + cell;
            *ray = cell == 35 ? 0 : *ray + 1 + gain + 0.15 * random_error(&state);
        }
    }
    sinogram[7 * DETECTORS + 60] = 150;
}

double relative_error(const double *image, const double *truth) {
    double error = 0, size = 0;
    for (int pixel = 0; pixel < PIXELS; pixel++) {
        error += (image[pixel] - truth[pixel]) * (image[pixel] - truth[pixel]);
        size += truth[pixel] * truth[pixel];
    }
    return sqrt(error / size);
}
