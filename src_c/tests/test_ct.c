/* psc_ct.h on the exact line integrals of a ball. */
#include <math.h>
#include <string.h>

#include "psc_ct.h"
#include "team.h"

enum { SIDE = 24, VIEWS = 30, VOXELS = SIDE * SIDE * SIDE, RAYS = VIEWS * SIDE * SIDE };
#define SOURCE 60.0
#define RADIUS 8.0
#define NOISE 0.05

typedef struct scan {
    psc_geometry geometry;
    psc_ct_options options;
    psc_ct_result result;
    double angles[VIEWS];
    float sinogram[RAYS], residual[RAYS], image[VOXELS];
} scan;

static double from_middle(int index) {
    return index % SIDE - (SIDE - 1) / 2.0;
}

/* The ball has the density 1, and lies at (1, 0, 2). */
static double chord(double angle, double across, double up) {
    double source[] = {SOURCE * sin(angle) - 1, -SOURCE * cos(angle), -2};
    double way[] = {across * cos(angle) - SOURCE * sin(angle),
                    across * sin(angle) + SOURCE * cos(angle), up};
    double along = 0, length = 0, distance = 0;
    for (int k = 0; k < 3; k++)
        along += source[k] * way[k], length += way[k] * way[k], distance += source[k] * source[k];
    return 2 * sqrt(fmax(RADIUS * RADIUS - distance + along * along / length, 0));
}

static scan *new_scan(void) {
    scan *s = calloc(1, sizeof *s);
    uint32_t state = 1;
    CHECK(s);
    for (int i = 0; i < RAYS; i++) {
        double angle = s->angles[i / (SIDE * SIDE)] = 6.283185307 * (i / (SIDE * SIDE)) / VIEWS;
        state = state * 1664525 + 1013904223;
        s->sinogram[i] = (float)(chord(angle, from_middle(i), from_middle(i / SIDE)) +
                                 NOISE * sqrt(12) * (state * 0x1p-32 - 0.5));
    }
    psc_geometry *g = &s->geometry;
    psc_geometry_defaults(g, sizeof *g);
    psc_ct_options_defaults(&s->options, sizeof s->options);
    psc_ct_result_defaults(&s->result, sizeof s->result);
    g->beam = PSC_BEAM_CONE, g->angles = s->angles, g->views = VIEWS, g->source_distance = SOURCE;
    g->cells = g->rows = g->slices = g->height = g->width = SIDE, g->threads = 1;
    s->options.sinogram = s->sinogram;
    s->result.image = s->image, s->result.residual = s->residual;
    return s;
}

static psc_error reconstruct(scan *s) {
    return psc_ct_reconstruct(&s->geometry, &s->options, &s->result);
}

/* The largest error away from the ball's surface. */
static double worst_error(const float *image) {
    double worst = 0;
    for (int i = 0; i < VOXELS; i++) {
        double distance = hypot(hypot(from_middle(i) - 1, from_middle(i / SIDE)),
                                from_middle(i / SIDE / SIDE) - 2);
        if (fabs(distance - RADIUS) > 2)
            worst = fmax(worst, fabs(image[i] - (double)(distance < RADIUS)));
    }
    return worst;
}

static double largest_difference(const float *a, const float *b, int64_t first, int64_t last) {
    double largest = 0;
    for (int64_t i = first; i < last; i++)
        largest = fmax(largest, fabs(a[i] - b[i]));
    return largest;
}

static void one_call_repairs_and_fits(void) {
    scan *s = new_scan();
    uint8_t cells[SIDE];
    for (int line = 0; line < VIEWS * SIDE; line++)
        s->sinogram[line * SIDE + 8] = 0;
    s->sinogram[5] = NAN, s->result.faulty_cells = cells;
    CHECK(reconstruct(s) == PSC_OK && s->result.status == PSC_OPTIMAL && s->result.passes < 30);
    CHECK(s->result.missing_rays == 1 && cells[8] && s->result.unfit_slices == 0);
    CHECK(s->result.first_slice == 0 && s->result.last_slice == SIDE &&
          worst_error(s->image) < 0.1);
    free(s);
}

static void steps_work_singly(void) {
    scan *s = new_scan();
    CHECK(psc_ct_find_center(&s->geometry, &s->options, &s->result) == PSC_OK);
    CHECK(fabs(s->result.center - 11.5) < 0.1);
    CHECK(psc_ct_estimate_noise(&s->geometry, &s->options, &s->result) == PSC_OK);
    CHECK(s->result.noise > 0.8 * NOISE && s->result.noise < 2 * NOISE);
    CHECK(fabs(s->result.weight / s->result.noise - 0.8 * sqrt(VIEWS * 4 / 9.0)) < 1e-9);
    float before = s->sinogram[1], after = s->sinogram[3];
    s->sinogram[2] = INFINITY, s->result.sinogram = s->sinogram, s->options.clean = 0;
    CHECK(psc_ct_fbp(&s->geometry, &s->options, &s->result) == PSC_ERROR_ARGUMENT);
    CHECK(psc_ct_repair(&s->geometry, &s->options, &s->result) == PSC_OK);
    CHECK(s->result.missing_rays == 1 && fabs(s->sinogram[2] - (before + after) / 2) < 1e-6);
    s->options.window = PSC_CT_HANN;
    CHECK(psc_ct_fbp(&s->geometry, &s->options, &s->result) == PSC_OK &&
          worst_error(s->image) < 0.25);
    free(s);
}

static void fdk_streams_views_into_slabs(void) {
    enum { SLAB = 8, RUN = 10 };
    scan *whole = new_scan(), *s = new_scan();
    CHECK(psc_ct_fbp(&whole->geometry, &whole->options, &whole->result) == PSC_OK);
    s->geometry.slices = SLAB, s->options.add = 1;
    for (int slice = 0; slice < SIDE; slice += SLAB)
        for (int view = 0; view < VIEWS; view += RUN) {
            s->geometry.center_slice = -from_middle(slice);
            s->options.first_view = view, s->options.last_view = view + RUN;
            s->options.sinogram = s->sinogram + view * SIDE * SIDE;
            s->result.image = s->image + slice * SIDE * SIDE;
            CHECK(psc_ct_fbp(&s->geometry, &s->options, &s->result) == PSC_OK);
        }
    CHECK(largest_difference(s->image, whole->image, 0, VOXELS) < 1e-4);
    free(whole), free(s);
}

static int count_down(void *context) {
    return --*(int *)context <= 0;
}

static int stop_at_pass_two(void *context, const psc_ct_progress *progress) {
    CHECK(progress->pass == (*(int *)context)++ && progress->penalty > 0);
    return progress->pass == 2;
}

static void progress_stops_with_an_image_and_cancel_without(void) {
    scan *s = new_scan(), *limited = new_scan();
    int calls = 0;
    limited->options.max_passes = 2;
    s->options.progress = stop_at_pass_two, s->options.progress_context = &calls;
    CHECK(reconstruct(limited) == PSC_OK && limited->result.status == PSC_MAX_ITER);
    CHECK(reconstruct(s) == PSC_OK && s->result.status == PSC_STOPPED && calls == 3);
    CHECK(memcmp(s->image, limited->image, sizeof s->image) == 0);
    limited->options.cancel = count_down, limited->options.cancel_context = &calls;
    for (int polls = 1; polls < 40; polls += 3) {
        calls = polls;
        CHECK(reconstruct(limited) == PSC_ERROR_CALLBACK &&
              strstr(limited->result.message, "cancel"));
        CHECK(calls == 0 && limited->result.status == PSC_UNSOLVED);
    }
    free(s), free(limited);
}

#define REFUSES(change, error, word)                                                               \
    do {                                                                                           \
        scan *s = new_scan();                                                                      \
        change;                                                                                    \
        CHECK(reconstruct(s) == (error) && strstr(s->result.message, word));                       \
        free(s);                                                                                   \
    } while (0)

static void bad_arguments_are_named(void) {
    REFUSES(s->options.sinogram = NULL, PSC_ERROR_NULL, "sinogram");
    REFUSES(s->result.image = NULL, PSC_ERROR_NULL, "image");
    REFUSES(s->options.size = 8, PSC_ERROR_ARGUMENT, "psc_ct_options_defaults");
    REFUSES(s->geometry.views = 0, PSC_ERROR_ARGUMENT, "views");
    REFUSES(s->options.noise = -1, PSC_ERROR_ARGUMENT, "noise");
    REFUSES(s->options.weight = NAN, PSC_ERROR_ARGUMENT, "weight");
    REFUSES(s->options.upper = -1, PSC_ERROR_ARGUMENT, "upper");
    REFUSES(s->options.ray_noise = s->sinogram, PSC_ERROR_ARGUMENT, "ray_noise[");
    REFUSES((s->image[3] = NAN, s->options.start = s->image), PSC_ERROR_ARGUMENT, "start[3]");
    REFUSES(s->options.ranks = 2, PSC_ERROR_ARGUMENT, "reduce");
    REFUSES(s->options.max_bytes = 1e4, PSC_ERROR_MEMORY, "max_bytes");
    REFUSES(memset(s->sinogram, 0xff, sizeof s->sinogram), PSC_ERROR_ARGUMENT, "no ray");
}

static scan *new_shared_scan(member *self) {
    scan *s = new_scan();
    fixture *f = fixture_new(SMALL, false);
    use_ranks(f, self);
    s->options.reduce = f->problem.reduce, s->options.reduce_context = self;
    s->options.rank = self->rank, s->options.ranks = MEMBERS;
    fixture_free(f);
    return s;
}

static void fit_a_part(member *self) {
    const scan *alone = self->context;
    scan *s = new_shared_scan(self);
    const psc_ct_result *r = &s->result;
    s->geometry.threads = 1 + self->rank;
    CHECK(reconstruct(s) == PSC_OK && r->passes == alone->result.passes);
    CHECK(r->first_slice == self->rank * SIDE / MEMBERS &&
          r->last_slice == r->first_slice + SIDE / MEMBERS);
    CHECK(fabs(r->objective / alone->result.objective - 1) < 1e-3);
    CHECK(fabs(r->misfit / alone->result.misfit - 1) < 1e-3 &&
          r->bytes < 0.75 * alone->result.bytes);
    CHECK(largest_difference(s->image, alone->image, r->first_slice * SIDE * SIDE,
                             r->last_slice * SIDE * SIDE) < 1e-3);
    free(s);
}

static void end_together(member *self) {
    scan *s = new_shared_scan(self);
    int calls = 30;
    s->options.cancel = self->rank == 2 ? count_down : NULL, s->options.cancel_context = &calls;
    CHECK(reconstruct(s) == PSC_ERROR_CALLBACK);
    s->options.cancel = NULL, s->options.weight = self->rank;
    CHECK(reconstruct(s) == PSC_ERROR_ARGUMENT && strstr(s->result.message, "not the same"));
    s->options.weight = -self->rank;
    CHECK(reconstruct(s) == (self->rank ? PSC_ERROR_ARGUMENT : PSC_ERROR_PEER));
    s->options.weight = 0, s->geometry.slices = s->geometry.rows = 1; /* too thin to share */
    CHECK(reconstruct(s) == PSC_OK && s->result.last_slice == (self->rank == 0));
    free(s);
}

static void ranks_get_the_image_of_one_process(void) {
    scan *alone = new_scan();
    CHECK(reconstruct(alone) == PSC_OK);
    run_team(fit_a_part, alone);
    run_team(end_together, NULL);
    free(alone);
}

int main(void) {
    one_call_repairs_and_fits();
    steps_work_singly();
    fdk_streams_views_into_slabs();
    progress_stops_with_an_image_and_cancel_without();
    bad_arguments_are_named();
    ranks_get_the_image_of_one_process();
}
