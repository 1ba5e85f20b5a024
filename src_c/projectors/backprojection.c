#include "projectors/backprojection.h"

#include "projectors/upended.h"
#include "support/parallel.h"

enum { TASK_ROWS = 8, TASK_SLICES = 8 };

typedef struct work {
    psc_geometry geometry;
    const psc_ray_kernels *kernels;
    const float *sinogram;
    float *image;
} work;

/* Of the image's row y. Depths are over the axis's. */
static psc_shadow shadow_of_row(const psc_geometry *g, double cosine, double sine, int64_t y) {
    double left = -(double)(g->width - 1) / 2, up = (double)(g->height - 1) / 2 - (double)y;
    double depth = 1 + (up * cosine - left * sine) * psc_divergence(g);
    double depth_step = -sine * psc_divergence(g), spacing = psc_cell_spacing(g);
    return (psc_shadow){.rows = g->beam == PSC_BEAM_CONE ? (int32_t)g->rows : 1,
                        .cells = (int32_t)g->cells,
                        .cell = (float)((left * cosine + up * sine) / spacing + g->center * depth),
                        .cell_step = (float)(cosine / spacing + g->center * depth_step),
                        .depth = (float)depth,
                        .depth_step = (float)depth_step,
                        .center_row = (float)g->center_row};
}

static void add_view(const work *w, int64_t view, int64_t first_slice, int64_t first_row) {
    const psc_geometry *g = &w->geometry;
    double cosine = cos(g->angles[view]), sine = sin(g->angles[view]);
    for (int64_t y = first_row; y < psc_min_count(first_row + TASK_ROWS, g->height); y++) {
        psc_shadow shadow = shadow_of_row(g, cosine, sine, y);
        for (int64_t z = first_slice; z < psc_min_count(first_slice + TASK_SLICES, g->slices);
             z++) {
            shadow.view =
                w->sinogram + (view * g->rows + (g->beam == PSC_BEAM_CONE ? 0 : z)) * g->cells;
            shadow.height = (float)(((double)z - g->center_slice) / psc_row_spacing(g));
            w->kernels->add_shadow(&shadow, 0, g->width, w->image + (z * g->height + y) * g->width);
        }
    }
}

static void add_views(const void *context, int task) {
    const work *w = context;
    int64_t bands = psc_pieces(w->geometry.height, TASK_ROWS);
    for (int64_t view = 0; view < w->geometry.views; view++)
        add_view(w, view, task / bands * TASK_SLICES, task % bands * TASK_ROWS);
}

psc_error psc_backproject(const psc_geometry *given, const float *sinogram, float *image,
                          char *message) {
    psc_control control = {0};
    work w = {.kernels = psc_choose_ray_kernels(), sinogram, image};
    const psc_geometry *g = &w.geometry;
    if (psc_read_geometry(&w.geometry, given, &control) &&
        (g->cells < 2 || g->rows * g->cells > INT32_MAX))
        psc_fail(&control, PSC_ERROR_ARGUMENT, "a view needs two cells, and under 2^31 values");
    if (control.error)
        return psc_report(&control, message);
    w.geometry.threads = g->threads ? g->threads : psc_default_threads();
    if (!psc_upending_pays(g, w.kernels))
        psc_share_tasks(
            g->threads,
            (int)(psc_pieces(g->slices, TASK_SLICES) * psc_pieces(g->height, TASK_ROWS)), add_views,
            &w);
    else if (!psc_backproject_upended(g, w.kernels, sinogram, image))
        psc_fail(&control, PSC_ERROR_MEMORY, "out of memory for the backprojection");
    return psc_report(&control, message);
}
