#include "scan.h"

#include <math.h>
#include <stdio.h>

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

void draw_slice(double height, double *image) {
    static const struct {
        double x, y, z, width, depth, height, density;
    } parts[] = {{0, 0, 0, 0.75, 0.9, 2, 0.9},
                 {0, 0, 0, 0.67, 0.82, 1.9, 0.3},
                 {-0.25, -0.1, 0, 0.17, 0.4, 0.8, 0.1},
                 {0.25, 0.3, 0.2, 0.2, 0.2, 0.3, 0.6}};
    for (int pixel = 0; pixel < PIXELS; pixel++) {
        image[pixel] = 0;
        for (size_t k = 0; k < sizeof parts / sizeof *parts; k++) {
            double x = (2 * centered(pixel % SIDE, SIDE) / SIDE - parts[k].x) / parts[k].width;
            double y = (2 * centered(pixel / SIDE, SIDE) / SIDE - parts[k].y) / parts[k].depth;
            double z = (height - parts[k].z) / parts[k].height;
            if (x * x + y * y + z * z <= 1)
                image[pixel] = parts[k].density;
        }
    }
}

double relative_error(const double *image, const double *truth) {
    double error = 0, size = 0;
    for (int pixel = 0; pixel < PIXELS; pixel++) {
        error += (image[pixel] - truth[pixel]) * (image[pixel] - truth[pixel]);
        size += truth[pixel] * truth[pixel];
    }
    return sqrt(error / size);
}
