/* The Fourier projector against exact line integrals, the ray kernels and its own adjoint. */
#define _DEFAULT_SOURCE
#include "check.h"
#include "projectors/backprojection.h"
#include "projectors/fourier.h"

enum { MOST_VIEWS = 40, GEOMETRIES = 12 };

static psc_arena arena;
static psc_control control;

static double uniform(double low, double high) {
    static int64_t drawn;
    return low + (high - low) * (psc_noise(11, drawn++) + 1) / 2;
}

static float *noise(int64_t count) {
    float *values = psc_take(&arena, count, sizeof *values);
    CHECK(values);
    for (int64_t i = 0; i < count; i++)
        values[i] = (float)uniform(-1, 1);
    return values;
}

static double dot(const float *a, const float *b, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += (double)a[i] * b[i];
    return sum;
}

static double difference(const float *found, const float *expected, int64_t count) {
    double squares = 0;
    for (int64_t i = 0; i < count; i++)
        squares += pow((double)found[i] - expected[i], 2);
    return sqrt(squares / dot(expected, expected, count));
}

static int64_t pixels_of(const psc_geometry *g) {
    return g->slices * g->height * g->width;
}

static int64_t rays_of(const psc_geometry *g) {
    return g->views * g->slices * g->cells;
}

/* With the axes and diagonals, and a detector that may be narrower or wider than the image. */
static psc_geometry odd_geometry(double shortest, double longest) {
    static double angles[MOST_VIEWS];
    psc_geometry given, g;
    psc_geometry_defaults(&given, sizeof given);
    given.angles = angles;
    given.views = (int64_t)uniform(1, MOST_VIEWS);
    for (int64_t view = 0; view < given.views; view++)
        angles[view] = view % 4 ? uniform(-7, 7) : PSC_TWO_PI / 8 * floor(uniform(0, 8));
    given.slices = (int64_t)uniform(1, 3);
    given.height = (int64_t)uniform(shortest, longest);
    given.width = (int64_t)uniform(shortest, longest);
    double spacing = exp2(uniform(-1.5, 1.5));
    given.pixel_size = pow(10, uniform(-3, 3));
    given.cell_size = spacing * given.pixel_size;
    given.cells = 1 + (int64_t)(uniform(0.5, 2) * (double)given.width / spacing);
    given.center = uniform(0.3, 0.7) * (double)given.cells;
    given.threads = 1;
    CHECK(psc_read_geometry(&g, &given, &control));
    return g;
}

static psc_fourier fourier_of(const psc_geometry *g, psc_fourier_model model) {
    psc_fourier fourier;
    psc_fourier_init(&fourier, g, model, &arena);
    CHECK(!arena.failed);
    return fourier;
}

static float *forward(const psc_geometry *g, psc_fourier_model model, psc_subset subset,
                      const float *image) {
    psc_fourier fourier = fourier_of(g, model);
    float *sinogram = noise(subset.count * g->slices * g->cells);
    CHECK(psc_fourier_forward(&fourier, subset, image, sinogram, &control));
    return sinogram;
}

static float *adjoint(const psc_geometry *g, psc_fourier_model model, psc_subset subset,
                      const float *sinogram) {
    psc_fourier fourier = fourier_of(g, model);
    float *image = noise(pixels_of(g));
    CHECK(psc_fourier_adjoint(&fourier, subset, sinogram, image, &control));
    return image;
}

/* A Gaussian off the axis, whose height is the slice's number from 1. */
static const double blob_x = 4.3, blob_y = -2.6, blob_width = 7;

static float *blob_image(const psc_geometry *g) {
    float *image = noise(pixels_of(g));
    for (int64_t j = 0; j < pixels_of(g); j++) {
        double x = (double)(j % g->width) - (double)(g->width - 1) / 2 - blob_x;
        double y = (double)(g->height - 1) / 2 - (double)(j / g->width % g->height) - blob_y;
        image[j] = (float)((double)(1 + j / g->width / g->height) *
                           exp(-pow(hypot(x, y) / blob_width, 2) / 2));
    }
    return image;
}

static float *blob_integrals(const psc_geometry *g) {
    float *sinogram = noise(rays_of(g));
    for (int64_t i = 0; i < rays_of(g); i++) {
        double angle = g->angles[i / g->cells / g->slices];
        double miss = ((double)(i % g->cells) - g->center) * g->cell_size / g->pixel_size -
                      blob_x * cos(angle) - blob_y * sin(angle);
        sinogram[i] = (float)((double)(1 + i / g->cells % g->slices) * g->pixel_size * blob_width *
                              sqrt(PSC_TWO_PI) * exp(-pow(miss / blob_width, 2) / 2));
    }
    return sinogram;
}

static void check_models(const psc_geometry *g) {
    psc_subset all = {NULL, g->views};
    float *image = blob_image(g), *exact = blob_integrals(g), *rays = noise(rays_of(g));
    float *found = forward(g, PSC_FOURIER_JOSEPH, all, image);
    psc_projector *projector;
    CHECK(psc_projector_create(g, &projector, NULL) == PSC_OK);
    CHECK(psc_forward_subset(projector, all, image, rays, &control));
    psc_projector_free(projector);
    CHECK(difference(found, exact, rays_of(g)) < 2e-3);
    CHECK(difference(found, rays, rays_of(g)) < 1e-3);
}

/* On a detector that holds the whole shadow, so that its ends are zero. */
static void check_backprojection(psc_geometry g) {
    g.cells = (int64_t)(100 / psc_cell_spacing(&g));
    g.center = uniform(0.45, 0.55) * (double)g.cells;
    float *sinogram = blob_integrals(&g), *expected = noise(pixels_of(&g));
    memset(expected, 0, (size_t)pixels_of(&g) * sizeof *expected);
    CHECK(psc_backproject(&g, sinogram, expected, NULL) == PSC_OK);
    float *found = adjoint(&g, PSC_FOURIER_LINEAR, (psc_subset){NULL, g.views}, sinogram);
    CHECK(difference(found, expected, pixels_of(&g)) < 2e-3);
}

/* Cells of half a pixel carry a wave of 0.7 cycles a pixel, which the pixels then alias. */
static void fine_cells_reach_beyond_the_pixels(void) {
    const double angle = 0.2;
    psc_geometry g = odd_geometry(30, 40);
    g.angles = &angle, g.views = g.slices = 1;
    g.cell_size = g.pixel_size / 2, g.cells = 200, g.center = 99.3;
    float *view = noise(g.cells), *expected = noise(pixels_of(&g));
    for (int64_t k = 0; k < g.cells; k++)
        view[k] =
            (float)(cos(PSC_TWO_PI * 0.35 * (double)k) * exp(-pow(((double)k - 100) / 20, 2)));
    memset(expected, 0, (size_t)pixels_of(&g) * sizeof *expected);
    CHECK(psc_backproject(&g, view, expected, NULL) == PSC_OK);
    float *found = adjoint(&g, PSC_FOURIER_LINEAR, (psc_subset){NULL, 1}, view);
    /* The interpolation's first repeat is missing, and has (0.35 / 0.65)^2 of the amplitude. */
    CHECK(fabs(difference(found, expected, pixels_of(&g)) - 0.29) < 0.03);
}

static void check_transpose(const psc_geometry *g, psc_fourier_model model) {
    int32_t views[MOST_VIEWS];
    psc_subset some = {views, (g->views + 1) / 2};
    int64_t view_size = g->slices * g->cells, rays = some.count * view_size;
    for (int64_t i = 0; i < some.count; i++)
        views[i] = (int32_t)(g->views - 1 - 2 * i);
    float *x = noise(pixels_of(g)), *y = noise(rays);
    float *ax = forward(g, model, some, x), *aty = adjoint(g, model, some, y);
    CHECK(fabs(dot(ax, y, rays) - dot(x, aty, pixels_of(g))) < 3e-5 * sqrt(dot(ax, ax, rays)));
    float *whole = forward(g, model, (psc_subset){NULL, g->views}, x);
    for (int64_t i = 0; i < some.count; i++)
        CHECK(difference(ax + i * view_size, whole + views[i] * view_size, view_size) < 1e-5);
}

static void threads_change_no_bit(void) {
    psc_geometry one = odd_geometry(280, 300), three = one;
    psc_subset all = {NULL, one.views};
    float *x = noise(pixels_of(&one)), *y = noise(rays_of(&one));
    three.threads = 3;
    CHECK(!memcmp(forward(&one, PSC_FOURIER_JOSEPH, all, x),
                  forward(&three, PSC_FOURIER_JOSEPH, all, x), (size_t)rays_of(&one) * sizeof *y));
    CHECK(!memcmp(adjoint(&one, PSC_FOURIER_JOSEPH, all, y),
                  adjoint(&three, PSC_FOURIER_JOSEPH, all, y),
                  (size_t)pixels_of(&one) * sizeof *x));
}

static void a_halt_ends_a_product(void) {
    psc_geometry g = odd_geometry(4, 8);
    psc_fourier fourier = fourier_of(&g, PSC_FOURIER_JOSEPH);
    psc_control halted = {.pending = PSC_HALT_STOP};
    float *x = noise(pixels_of(&g)), *y = noise(rays_of(&g));
    CHECK(!psc_fourier_forward(&fourier, (psc_subset){NULL, 1}, x, y, &halted));
    CHECK(!psc_fourier_adjoint(&fourier, (psc_subset){NULL, 1}, y, x, &halted));
}

static void costs(void) {
    psc_geometry g = {.slices = 1,
                      .height = 512,
                      .width = 512,
                      .cells = 512,
                      .center = 256,
                      .pixel_size = 1,
                      .cell_size = 1};
    CHECK(psc_fourier_is_faster(&g, 100) && !psc_fourier_is_faster(&g, 1));
    for (int k = 0; k < 4; k++) {
        psc_geometry other = g;
        other.beam = k == 0 ? PSC_BEAM_FAN : g.beam;
        other.cell_size = k == 1 ? 1e-4 : k == 2 ? 1e4 : 1;
        other.center = k == 3 ? 1e6 : g.center;
        CHECK(!psc_fourier_is_faster(&other, 100));
    }
}

int main(void) {
    static char settings[][24] = {"PSC_KERNELS=portable", "PSC_KERNELS="};
    costs();
    fine_cells_reach_beyond_the_pixels();
    a_halt_ends_a_product();
    for (int k = 0; k < COUNT(settings); k++) {
        CHECK(putenv(settings[k]) == 0);
        for (int number = 0; number < GEOMETRIES; number++) {
            psc_geometry g = odd_geometry(70, 90);
            check_models(&g);
            check_backprojection(g);
            g = odd_geometry(1, number % 2 ? 8 : 70);
            check_transpose(&g, number % 3 ? PSC_FOURIER_JOSEPH : PSC_FOURIER_LINEAR);
            psc_arena_free(&arena);
        }
    }
    threads_change_no_bit();
    psc_arena_free(&arena);
}
