#include "scan.h"

#include <math.h>
#include <stdlib.h>

#define PI 3.14159265358979323846
#define NOISE 0.02 /* the largest error of a reading */

static double centered(int index, int count) {
    return index - (count - 1) / 2.0;
}

/* A pixel is shared between the two nearest detectors. Pixels are listed in rising order, which
 * lets libpsc use the arrays in place. */
static void trace_ray(scan *self, int row) {
    int ray = self->first_ray + row;
    double angle = PI * (ray / DETECTORS) / VIEWS, offset = centered(ray % DETECTORS, DETECTORS);
    double cosine = cos(angle), sine = sin(angle);
    int32_t end = self->starts[row];
    for (int pixel = 0; pixel < PIXELS; pixel++) {
        double along = centered(pixel % SIDE, SIDE) * cosine + centered(pixel / SIDE, SIDE) * sine;
        double weight = 1 - fabs(along - offset);
        if (weight > 1e-6) {
            self->pixels[end] = pixel;
            self->weights[end++] = (float)weight;
        }
    }
    self->starts[row + 1] = end;
}

int scan_init(scan *self, int first_view, int last_view) {
    int views = last_view - first_view;
    size_t rows = (size_t)views * DETECTORS + 1, entries = (size_t)views * 2 * PIXELS + 1;
    *self = (scan){.first_ray = first_view * DETECTORS,
                   .rays = views * DETECTORS,
                   .starts = calloc(rows, sizeof(int32_t)),
                   .pixels = calloc(entries, sizeof(int32_t)),
                   .weights = calloc(entries, sizeof(float)),
                   .lower = calloc(rows, sizeof(double)),
                   .upper = calloc(rows, sizeof(double))};
    if (!self->starts || !self->pixels || !self->weights || !self->lower || !self->upper) {
        scan_free(self);
        return 0;
    }
    for (int row = 0; row < self->rays; row++)
        trace_ray(self, row);
    return 1;
}

void scan_free(scan *self) {
    free(self->starts);
    free(self->pixels);
    free(self->weights);
    free(self->lower);
    free(self->upper);
}

psc_problem scan_problem(const scan *self) {
    psc_problem problem;
    psc_problem_defaults(&problem, sizeof problem);
    problem.rows = self->rays;
    problem.columns = PIXELS;
    problem.nonzeros = self->starts[self->rays];
    problem.row_starts = self->starts;
    problem.indices = self->pixels;
    problem.values = self->weights;
    problem.value_type = PSC_FLOAT32;
    return problem;
}

void scan_measure(scan *self, const double *image) {
    for (int row = 0; row < self->rays; row++) {
        double ray = self->first_ray + row, reading = NOISE * sin(ray * ray);
        for (int32_t k = self->starts[row]; k < self->starts[row + 1]; k++)
            reading += self->weights[k] * image[self->pixels[k]];
        self->lower[row] = reading - 2 * NOISE;
        self->upper[row] = reading + 2 * NOISE;
    }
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
