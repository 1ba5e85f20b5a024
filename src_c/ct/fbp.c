#include "ct/fbp.h"

#include "ct/redundancy.h"
#include "ct/values.h"
#include "fourier/filter.h"
#include "projectors/backprojection.h"
#include "projectors/fourier.h"
#include "support/parallel.h"

enum { SPARE_CELLS = 18 }; /* the fastest kernels keep a vector's width from the detector's ends */

/* Filtered rows reach beyond the detector, since pixels that some views miss need their tails. */
typedef struct ramp {
    const psc_geometry *geometry;
    psc_fbp_input input;
    psc_geometry wide;             /* of one batch of filtered rows */
    int64_t before;                /* cells of `wide` in front of the measured ones */
    int64_t faded;                 /* cells over which an object that is cut off fades out */
    int64_t first_view, first_row; /* of the batch */
    int workers;
    psc_redundancy redundancy;
    psc_filter filter;
    float *kernel, *response, *fade, *cosines, *rows;
    double *weights; /* a line for each worker */
} ramp;

bool psc_prefers_fourier(const psc_geometry *g, int64_t views) {
    return sqrt((double)(g->height * g->width)) >= PSC_CT_LEAST_FOURIER_SIDE &&
           psc_fourier_is_faster(g, views);
}

static double sinc(double t) {
    return t == 0 ? 1 : sin(PSC_PI * t) / (PSC_PI * t);
}

/* The frequency is in cycles a cell. */
static double window_at(psc_ct_window window, double frequency) {
    double cosine = cos(PSC_PI * frequency);
    const double values[] = {1, sinc(frequency), cosine, 0.08 + 0.92 * cosine * cosine,
                             cosine * cosine};
    return values[window];
}

/* The ramp is sampled in space, where cutting it short leaves the image's mean right. Cells that
 * are finer than the pixels are averaged over a pixel. */
static void find_response(const ramp *r) {
    int64_t length = r->filter.fft.length;
    double spacing = psc_cell_spacing(r->geometry);
    double averaged = sqrt(psc_max(0, 1 / (spacing * spacing) - 1));
    for (int64_t i = 0; i < length; i++) {
        int64_t distance = psc_min_count(i, length - i);
        r->kernel[i] = distance % 2 ? (float)(-1 / pow(PSC_PI * (double)distance, 2)) : 0;
    }
    r->kernel[0] = 0.25f;
    psc_even_spectrum(&r->filter, r->kernel, r->response);
    for (int64_t k = 0; k <= length / 2; k++) {
        double frequency = (double)k / (double)length;
        r->response[k] *=
            (float)(window_at(r->input.window, frequency) * sinc(frequency * averaged) / spacing);
    }
}

/* The cosines are of each ray's angle to the central one. */
static void find_tables(const ramp *r) {
    const psc_geometry *g = r->geometry;
    double row_pitch = g->beam == PSC_BEAM_CONE ? g->row_size / g->cell_size : 0;
    for (int64_t k = 0; k < r->faded; k++)
        r->fade[k] = (float)pow(cos(PSC_PI / 2 * (double)(k + 1) / (double)(r->faded + 1)), 2);
    for (int64_t row = 0; row < (g->beam == PSC_BEAM_CONE ? g->rows : 1); row++)
        for (int64_t cell = 0; cell < g->cells; cell++) {
            double across = ((double)cell - g->center) / psc_focus(g);
            double up = ((double)row - g->center_row) * row_pitch / psc_focus(g);
            r->cosines[row * g->cells + cell] = (float)(1 / sqrt(1 + across * across + up * up));
        }
}

/* Cells to add on a side that has `covered` of them, to reach the shadow of the image's corners. */
static int64_t cells_beyond(const ramp *r, double covered) {
    const psc_geometry *g = r->geometry;
    double radius = hypot((double)g->height, (double)g->width) / 2;
    double shadow = radius / sqrt(1 - pow(radius * psc_divergence(g), 2)) / psc_cell_spacing(g);
    return SPARE_CELLS +
           (int64_t)ceil(psc_clip(shadow - covered, (double)r->faded, 2 * (double)g->cells));
}

/* Returns the length of a transform in which nothing wraps round. */
static int64_t widen_detector(ramp *r) {
    const psc_geometry *g = r->geometry;
    r->faded = g->cells / 8;
    r->before = cells_beyond(r, g->center);
    int64_t after = cells_beyond(r, (double)(g->cells - 1) - g->center);
    r->wide = *g;
    r->wide.cells += r->before + after;
    r->wide.center += (double)r->before;
    return psc_fft_length(2 * (psc_max_count(r->before, after) + g->cells + r->faded));
}

static void take_parts(ramp *r, int64_t length, psc_arena *arena) {
    const psc_geometry *g = r->geometry;
    int64_t values = r->wide.views * r->wide.rows * r->wide.cells;
    r->workers = (int)psc_min_count(g->threads, 1 + values / (1 << 16));
    psc_redundancy_init(&r->redundancy, g, arena);
    psc_filter_init(&r->filter, length, r->workers, arena);
    r->kernel = psc_take(arena, length, sizeof(float));
    r->response = psc_take(arena, length / 2 + 1, sizeof(float));
    r->fade = psc_take(arena, r->faded, sizeof(float));
    r->cosines =
        psc_take(arena, (g->beam == PSC_BEAM_CONE ? g->rows : 1) * g->cells, sizeof(float));
    r->rows = psc_take(arena, values, sizeof(float));
    r->weights = psc_take_doubles(arena, r->workers * g->cells);
}

static void weigh_row(const ramp *r, int64_t view, int64_t row, const double *weights, float *out) {
    const psc_geometry *g = r->geometry;
    const float *cosines = r->cosines + (g->beam == PSC_BEAM_CONE ? row * g->cells : 0);
    int64_t first = ((view - r->input.first_view) * g->rows + row) * g->cells;
    float *measured = (float *)memset(out, 0, (size_t)r->wide.cells * sizeof *out) + r->before;
    for (int64_t cell = 0; cell < g->cells; cell++)
        measured[cell] = (float)(psc_value_at(r->input.values, r->input.type, first + cell) *
                                 r->input.scale * weights[cell] * cosines[cell]);
    for (int64_t k = 0; k < r->faded; k++) {
        measured[-1 - k] = measured[0] * r->fade[k];
        measured[g->cells + k] = measured[g->cells - 1] * r->fade[k];
    }
}

static void weigh_views(const void *context, int worker) {
    const ramp *r = context;
    double *weights = r->weights + worker * r->geometry->cells;
    for (int64_t k = worker; k < r->wide.views; k += r->workers) {
        psc_weigh_view(&r->redundancy, r->first_view + k, weights);
        for (int64_t row = 0; row < r->wide.rows; row++)
            weigh_row(r, r->first_view + k, r->first_row + row, weights,
                      r->rows + (k * r->wide.rows + row) * r->wide.cells);
    }
}

static void filter_batch(const ramp *r) {
    psc_sheet rows = {r->rows, r->wide.views * r->wide.rows, r->wide.cells, r->wide.cells};
    psc_run_tasks(r->workers, weigh_views, r);
    psc_filter_rows(&r->filter, r->response, rows, rows);
    for (int64_t k = 0; k < rows.rows; k++) /* what lies farther out gets these */
        rows.values[k * rows.pitch] = rows.values[(k + 1) * rows.pitch - 1] = 0;
}

static void add_by_views(ramp *r, float *image, psc_control *control) {
    int64_t batch = r->wide.views;
    for (; r->first_view < r->input.last_view && !psc_poll(control); r->first_view += batch) {
        char message[PSC_MESSAGE_SIZE];
        r->wide.views = psc_min_count(batch, r->input.last_view - r->first_view);
        r->wide.angles = r->geometry->angles + r->first_view;
        filter_batch(r);
        psc_error error = psc_backproject(&r->wide, r->rows, image, message);
        if (error)
            psc_fail(control, error, "%s", message);
    }
}

static void add_by_slices(ramp *r, float *image, psc_arena *arena, psc_control *control) {
    int64_t pixels = r->wide.height * r->wide.width;
    psc_fourier fourier;
    psc_fourier_init(&fourier, &r->wide, PSC_FOURIER_LINEAR, arena);
    float *slice = psc_take(arena, pixels, sizeof *slice);
    for (; !arena->failed && r->first_row < r->geometry->slices; r->first_row++, image += pixels) {
        filter_batch(r);
        if (!psc_fourier_adjoint(&fourier, (psc_subset){NULL, r->wide.views}, r->rows, slice,
                                 control))
            return;
        for (int64_t i = 0; i < pixels; i++)
            image[i] += slice[i];
    }
}

/* A batch is all the views of one slice in Fourier space, or else some views of all slices. */
static bool choose_batch(ramp *r) {
    psc_geometry *wide = &r->wide;
    wide->angles += r->input.first_view;
    wide->views = r->input.last_view - r->input.first_view;
    if (psc_prefers_fourier(wide, wide->views)) {
        wide->rows = wide->slices = 1;
        return true;
    }
    double most =
        psc_min(PSC_CT_BATCH_VALUES / (double)(wide->rows * wide->cells),
                PSC_CT_BATCH_UPDATES / (double)(wide->slices * wide->height * wide->width));
    wide->views =
        (int64_t)psc_min(ceil(most / PSC_CT_LEAST_BATCH) * PSC_CT_LEAST_BATCH, (double)wide->views);
    return false;
}

bool psc_add_fbp(const psc_geometry *geometry, psc_fbp_input input, float *image,
                 psc_control *control) {
    psc_arena arena = {0};
    ramp r = {geometry, input, .first_view = input.first_view};
    int64_t length = widen_detector(&r);
    bool is_by_slices = choose_batch(&r);
    take_parts(&r, length, &arena);
    if (!arena.failed) {
        find_response(&r);
        find_tables(&r);
        if (is_by_slices)
            add_by_slices(&r, image, &arena, control);
        else
            add_by_views(&r, image, control);
    }
    if (arena.failed)
        psc_fail(control, PSC_ERROR_MEMORY, "out of memory for filtered backprojection");
    psc_arena_free(&arena);
    return control->pending == PSC_GO;
}
