/* The projectors against their own matrices on odd geometries, and their interface. */
#define _DEFAULT_SOURCE
#include <math.h>
#include <string.h>

#include "check.h"
#include "projectors/backprojection.h"
#include "projectors/entries.h"
#include "projectors/subsets.h"
#include "support/base.h"

enum { MOST_VIEWS = 20, LONGEST_SIDE = 70, GEOMETRIES = 90 };
#define PI 3.14159265358979323846

static double uniform(double low, double high) {
    static int64_t drawn;
    return low + (high - low) * (psc_noise(7, drawn++) + 1) / 2;
}

static int64_t count_up_to(int64_t most) {
    return (int64_t)uniform(1, (double)most + 1);
}

static double *noise(int64_t count) {
    double *values = malloc((size_t)count * sizeof *values);
    CHECK(values);
    for (int64_t i = 0; i < count; i++)
        values[i] = uniform(-1, 1);
    return values;
}

static psc_geometry plain_geometry(const double *angles, int64_t views, int64_t side) {
    psc_geometry g;
    psc_geometry_defaults(&g, sizeof g);
    g.angles = angles;
    g.views = views;
    g.cells = g.height = g.width = side;
    return g;
}

/* Every seventh is at the limits that the checks allow. */
static psc_geometry odd_geometry(int number, double *angles) {
    bool is_extreme = number % 7 == 6;
    psc_geometry g = plain_geometry(angles, count_up_to(number % 2 ? 4 : MOST_VIEWS), 1);
    for (int64_t view = 0; view < g.views; view++)
        angles[view] = view % 3 ? uniform(-7, 7) : PI / 4 * (double)count_up_to(8);
    g.beam = (psc_beam)(number % 3);
    g.cells = count_up_to(LONGEST_SIDE), g.rows = count_up_to(20), g.slices = count_up_to(24);
    g.height = count_up_to(number % 2 ? LONGEST_SIDE : 12);
    g.width = count_up_to(number % 2 ? LONGEST_SIDE : 12);
    g.cell_size = is_extreme ? pow(9999, count_up_to(2) == 1 ? 1 : -1) : exp2(uniform(-2.5, 2));
    g.row_size = is_extreme ? pow(9999, count_up_to(2) == 1 ? 1 : -1) : exp2(uniform(-2, 2));
    g.center = number % 5 ? uniform(-0.2, 1.2) * (double)g.cells : is_extreme ? 1e6 : NAN;
    g.center_row = number % 4 ? uniform(0, (double)g.rows) : is_extreme ? -1e6 : NAN;
    g.source_distance = hypot((double)g.height + 1, (double)g.width + 1) / 2 *
                        (1 + pow(10, is_extreme ? -9 : uniform(-2, 1)));
    return g;
}

static psc_error multiply(psc_projector *projector, bool is_adjoint, psc_projection *projection,
                          const void *in, void *out, char *message) {
    projection->in = in;
    projection->out = out;
    return (is_adjoint ? psc_projector_adjoint : psc_projector_forward)(projector, projection,
                                                                        message);
}

static psc_projection all_views(void) {
    psc_projection projection;
    psc_projection_defaults(&projection, sizeof projection);
    return projection;
}

/* Takes the matrix's products on the given rows off `ax` and `aty`, and returns the largest entry.
 */
static double subtract_products(const psc_projector *projector, int64_t first, int64_t last,
                                const double *x, const double *y, double *ax, double *aty) {
    int64_t columns[4 * LONGEST_SIDE];
    float values[4 * LONGEST_SIDE];
    double largest = 1;
    for (int64_t row = first; row < last; row++)
        for (int64_t k = psc_row_entries(projector, row, columns, values); k-- > 0;) {
            ax[row] -= values[k] * x[columns[k]];
            aty[columns[k]] -= values[k] * y[row];
            largest = fmax(largest, values[k]);
        }
    return largest;
}

static void check_products(psc_projector *projector, const psc_geometry *g) {
    psc_problem problem;
    psc_projector_problem(projector, &problem, sizeof problem);
    double *x = noise(problem.columns), *aty = noise(problem.columns);
    double *y = noise(problem.rows), *ax = noise(problem.rows);
    psc_projection some = all_views();
    some.first_view = count_up_to(g->views) / 3;
    some.last_view = g->views - count_up_to(g->views) / 3;
    some.threads = (int)count_up_to(3);
    int64_t first = some.first_view * problem.row_group, last = some.last_view * problem.row_group;
    for (int64_t row = 0; row < problem.rows; row++)
        if (row < first || row >= last)
            y[row] = ax[row] = NAN;
    CHECK(multiply(projector, true, &some, y, aty, NULL) == PSC_OK);
    CHECK(multiply(projector, false, &some, x, ax, NULL) == PSC_OK);
    double tolerance = 5e-5 * subtract_products(projector, first, last, x, y, ax, aty);
    for (int64_t row = 0; row < problem.rows; row++)
        CHECK(row < first || row >= last ? isnan(ax[row]) : fabs(ax[row]) < tolerance);
    for (int64_t j = 0; j < problem.columns; j++)
        CHECK(fabs(aty[j]) < tolerance);
    free(x), free(aty), free(y), free(ax);
}

static float *as_floats(const double *values, int64_t count) {
    float *floats = malloc((size_t)count * sizeof *floats);
    CHECK(floats);
    for (int64_t i = 0; i < count; i++)
        floats[i] = (float)values[i];
    return floats;
}

/* Every other view, backwards. */
static void check_subset(psc_projector *projector, const psc_geometry *g) {
    int32_t views[MOST_VIEWS];
    psc_subset subset = {views, (g->views + 1) / 2};
    psc_control control = {0};
    psc_problem problem;
    psc_projector_problem(projector, &problem, sizeof problem);
    int64_t size = problem.row_group;
    double *x = noise(problem.columns), *aty = noise(problem.columns), largest = 0;
    double *y = noise(problem.rows), *ax = noise(problem.rows);
    float *image = as_floats(x, problem.columns), *rays = as_floats(y, subset.count * size);
    for (int64_t i = 0; i < subset.count; i++)
        views[i] = (int32_t)(g->views - 1 - 2 * i);
    CHECK(psc_forward_subset(projector, subset, image, rays, &control));
    for (int64_t i = 0; i < subset.count * size; i++) {
        ax[views[i / size] * size + i % size] = rays[i];
        rays[i] = (float)y[views[i / size] * size + i % size];
    }
    CHECK(psc_adjoint_subset(projector, subset, rays, image, &control));
    for (int64_t j = 0; j < problem.columns; j++)
        aty[j] = image[j];
    for (int64_t i = 0; i < subset.count; i++)
        largest = fmax(largest, subtract_products(projector, views[i] * size, (views[i] + 1) * size,
                                                  x, y, ax, aty));
    for (int64_t i = 0; i < subset.count * size; i++)
        CHECK(fabs(ax[views[i / size] * size + i % size]) < 5e-5 * largest);
    for (int64_t j = 0; j < problem.columns; j++)
        CHECK(fabs(aty[j]) < 5e-5 * largest);
    control.pending = PSC_HALT_STOP;
    CHECK(!psc_forward_subset(projector, subset, image, rays, &control));
    free(x), free(aty), free(y), free(ax), free(image), free(rays);
}

/* A pixel of a parallel beam gets 1 from each view of ones, and any other something positive. */
static void check_backprojection(const psc_geometry *g) {
    int64_t rays = g->views * (g->beam == PSC_BEAM_CONE ? g->rows : g->slices) * g->cells;
    int64_t pixels = g->slices * g->height * g->width;
    float *ones = malloc((size_t)rays * sizeof *ones),
          *image = calloc((size_t)pixels, sizeof *image);
    CHECK(ones && image);
    for (int64_t i = 0; i < rays; i++)
        ones[i] = 1;
    CHECK(psc_backproject(g, ones, image, NULL) == (g->cells > 1 ? PSC_OK : PSC_ERROR_ARGUMENT));
    for (int64_t j = 0; j < pixels && g->cells > 1; j++)
        CHECK(g->beam == PSC_BEAM_PARALLEL ? image[j] == (float)g->views : image[j] > 0);
    free(ones), free(image);
}

/* Of one row of a view, whose ends continue outwards. */
static double interpolated(const float *values, int64_t count, double place) {
    place = psc_clip(place, 0, (double)count - 1);
    int64_t lower = (int64_t)place, upper = (int64_t)ceil(place);
    return values[lower] + (place - (double)lower) * (values[upper] - values[lower]);
}

/* For a pixel size of 1, and a detector on the axis. */
static double backprojected(const psc_geometry *g, const float *sinogram, int64_t voxel) {
    bool is_cone = g->beam == PSC_BEAM_CONE;
    int64_t rows = is_cone ? g->rows : g->slices, z = voxel / g->width / g->height;
    double x = (double)(voxel % g->width) - (double)(g->width - 1) / 2, sum = 0;
    double y = (double)(g->height - 1) / 2 - (double)(voxel / g->width % g->height);
    for (int64_t view = 0; view < g->views; view++) {
        double cosine = cos(g->angles[view]), sine = sin(g->angles[view]);
        double depth = g->beam ? 1 + (y * cosine - x * sine) / g->source_distance : 1;
        double cell = g->center + (x * cosine + y * sine) / depth / g->cell_size;
        double row = g->center_row + ((double)z - g->center_slice) / depth / g->row_size;
        row = is_cone ? psc_clip(row, 0, (double)rows - 1) : (double)z;
        const float *below = sinogram + (view * rows + (int64_t)row) * g->cells;
        double low = interpolated(below, g->cells, cell);
        double high = interpolated(below + (row > floor(row)) * g->cells, g->cells, cell);
        sum += (low + (row - floor(row)) * (high - low)) / (depth * depth);
    }
    return sum;
}

static void check_backprojected_noise(const psc_geometry *g) {
    int64_t rays = g->views * (g->beam == PSC_BEAM_CONE ? g->rows : g->slices) * g->cells;
    int64_t voxels = g->slices * g->height * g->width;
    double *y = noise(rays), *before = noise(voxels);
    float *sinogram = as_floats(y, rays), *image = as_floats(before, voxels);
    CHECK(psc_backproject(g, sinogram, image, NULL) == PSC_OK);
    for (int64_t j = 0; j < voxels; j++)
        CHECK(fabs(image[j] - before[j] - backprojected(g, sinogram, j)) < 2e-3);
    free(y), free(before), free(sinogram), free(image);
}

/* Cones of many vectors and slabs far from the source's plane, and wide slices. */
static void tall_and_wide_geometries(void) {
    for (int number = 0; number < 16; number++) {
        double angles[MOST_VIEWS];
        psc_geometry g = odd_geometry(number % 2 ? 2 : number % 4 / 2, angles);
        bool is_cone = g.beam == PSC_BEAM_CONE;
        g.views = number < 2 ? MOST_VIEWS : g.views;
        for (int64_t view = 0; view < g.views; view++)
            angles[view] = uniform(-7, 7);
        g.slices = count_up_to(is_cone ? 150 : 2), g.rows = count_up_to(150);
        g.height = count_up_to(18), g.width = is_cone ? count_up_to(18) : LONGEST_SIDE;
        g.cells = 1 + count_up_to(is_cone ? 12 : 99), g.center = uniform(0, (double)g.cells);
        g.center_row = uniform(-0.2, 1.2) * (double)g.rows;
        g.center_slice = uniform(-0.2, 1.2) * (double)g.slices;
        g.source_distance = uniform(1, 4) * hypot((double)g.height + 1, (double)g.width + 1);
        psc_projector *projector;
        CHECK(psc_projector_create(&g, &projector, NULL) == PSC_OK);
        check_products(projector, &g);
        check_backprojected_noise(&g);
        psc_projector_free(projector);
    }
}

static void odd_geometries(void) {
    for (int number = 0; number < GEOMETRIES; number++) {
        double angles[MOST_VIEWS];
        psc_geometry g = odd_geometry(number, angles);
        psc_projector *projector;
        CHECK(psc_projector_create(&g, &projector, NULL) == PSC_OK);
        check_products(projector, &g);
        check_subset(projector, &g);
        check_backprojection(&g);
        psc_projector_free(projector);
    }
}

static const double right_angle[] = {0, PI / 2};

static void floats_by_hand(void) {
    const float image[] = {1, 2, 3, 4}, rays[] = {1, 10, 100, 1000};
    float out[4];
    psc_geometry g = plain_geometry(right_angle, 2, 2);
    psc_projector *projector;
    psc_projection projection = all_views();
    projection.value_type = PSC_FLOAT32;
    CHECK(psc_projector_create(&g, &projector, NULL) == PSC_OK);
    CHECK(multiply(projector, false, &projection, image, out, NULL) == PSC_OK);
    CHECK(out[0] == 4 && out[1] == 6 && out[2] == 7 && out[3] == 3);
    CHECK(multiply(projector, true, &projection, rays, out, NULL) == PSC_OK);
    CHECK(out[0] == 1001 && out[1] == 1010 && out[2] == 101 && out[3] == 110);
    psc_projector_free(projector);
}

static void solves(void) {
    const psc_method methods[] = {PSC_METHOD_AUTO, PSC_METHOD_SIRT, PSC_METHOD_SART};
    const double sums[] = {0, 2, 0, 2};
    psc_geometry g = plain_geometry(right_angle, 2, 2);
    psc_projector *projector;
    psc_problem problem;
    CHECK(psc_projector_create(&g, &projector, NULL) == PSC_OK);
    psc_projector_problem(projector, &problem, sizeof problem);
    for (int k = 0; k < COUNT(methods); k++) {
        double x[4];
        psc_options options;
        psc_result result;
        psc_options_defaults(&options, sizeof options);
        psc_result_defaults(&result, sizeof result);
        options.lower.each = options.upper.each = sums;
        options.box_lower.all = 0;
        options.atol = 1e-4;
        options.method = methods[k];
        result.x = x;
        CHECK(psc_solve_once(&problem, &options, &result) == PSC_OK);
        CHECK(result.status == PSC_FEASIBLE && fabs(x[1] - 2) + x[0] + x[2] + x[3] < 1e-3);
    }
    psc_projector_free(projector);
}

static void refuses(const psc_geometry *g, psc_error error, const char *words) {
    char message[PSC_MESSAGE_SIZE];
    psc_projector *projector = (psc_projector *)message;
    CHECK(psc_projector_create(g, &projector, message) == error);
    CHECK(!projector && strstr(message, words));
}

#define REFUSES(change, error, words)                                                              \
    (g = plain_geometry(right_angle, 2, 2), change, refuses(&g, error, words))

static void bad_geometries(void) {
    psc_geometry g;
    refuses(NULL, PSC_ERROR_NULL, "geometry is NULL");
    REFUSES(g.size = 8, PSC_ERROR_ARGUMENT, "psc_geometry_defaults");
    REFUSES(g.angles = NULL, PSC_ERROR_NULL, "angles");
    REFUSES(g.beam = (psc_beam)3, PSC_ERROR_ARGUMENT, "beam");
    REFUSES(g.views = 0, PSC_ERROR_ARGUMENT, "views is 0");
    REFUSES(g.slices = INT64_MAX, PSC_ERROR_ARGUMENT, "slices");
    REFUSES(g.threads = -1, PSC_ERROR_ARGUMENT, "threads");
    REFUSES(g.cell_size = NAN, PSC_ERROR_ARGUMENT, "cell_size");
    REFUSES(g.center = INFINITY, PSC_ERROR_ARGUMENT, "center");
    REFUSES(g.beam = PSC_BEAM_FAN, PSC_ERROR_ARGUMENT, "source_distance");
    CHECK(psc_projector_create(&g, NULL, NULL) == PSC_ERROR_NULL);
    psc_projector_free(NULL);
}

static int cancel_if_busy(void *projector) {
    psc_projection projection = all_views();
    return psc_projector_forward(projector, &projection, NULL) == PSC_ERROR_BUSY;
}

static void bad_products(void) {
    double in[] = {1, 2, NAN, 4}, out[4];
    char message[PSC_MESSAGE_SIZE];
    psc_geometry g = plain_geometry(right_angle, 2, 2);
    psc_projector *projector;
    CHECK(psc_projector_create(&g, &projector, NULL) == PSC_OK);
    for (int is_adjoint = 0; is_adjoint < 2; is_adjoint++) {
        psc_projection p = all_views();
        CHECK(multiply(NULL, is_adjoint, &p, in, out, NULL) == PSC_ERROR_NULL);
        CHECK(multiply(projector, is_adjoint, &p, in, NULL, NULL) == PSC_ERROR_NULL);
        in[2] = NAN;
        CHECK(multiply(projector, is_adjoint, &p, in, out, message) == PSC_ERROR_ARGUMENT);
        CHECK(strstr(message, "in[2]"));
        in[2] = 3;
        p.last_view = 3;
        CHECK(multiply(projector, is_adjoint, &p, in, out, NULL) == PSC_ERROR_ARGUMENT);
        p.last_view = 2;
        p.cancel = cancel_if_busy;
        p.cancel_context = projector;
        CHECK(multiply(projector, is_adjoint, &p, in, out, NULL) == PSC_ERROR_CALLBACK);
        p.cancel = NULL;
        CHECK(multiply(projector, is_adjoint, &p, in, out, NULL) == PSC_OK);
    }
    psc_projector_free(projector);
}

int main(void) {
    static char settings[][24] = {"PSC_KERNELS=", "PSC_KERNELS=avx2", "PSC_KERNELS=portable"};
    floats_by_hand();
    solves();
    bad_geometries();
    bad_products();
    for (int k = 0; k < COUNT(settings); k++) {
        CHECK(putenv(settings[k]) == 0);
        if (strcmp(psc_kernels_name(), "unavailable") != 0) {
            odd_geometries();
            tall_and_wide_geometries();
        }
    }
    CHECK(strcmp(psc_kernels_name(), "portable") == 0);
}
