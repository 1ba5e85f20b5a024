#include "projectors/upended.h"

#include "projectors/tuning.h"
#include "support/arena.h"
#include "support/parallel.h"

/* What a tile sees of a group of views stays in the second cache. */
enum { TILE_SIDE = 16, TILE_SLICES = 128 };

typedef struct work {
    const psc_geometry *geometry;
    const psc_ray_kernels *kernels;
    int64_t first_row, rows; /* that the slices can meet */
    const float *sinogram;   /* of the group */
    float *image;
    psc_upended_views group;
} work;

bool psc_upending_pays(const psc_geometry *g, const psc_ray_kernels *kernels) {
    return g->beam == PSC_BEAM_CONE && kernels->sum_views &&
           g->slices >= PSC_FEWEST_UPENDED_SLICES &&
           PSC_UPENDED_VIEWS * g->cells * (g->rows + 2 * PSC_EDGE_ROWS) <= INT32_MAX;
}

static void find_rows(work *w) {
    const psc_geometry *g = w->geometry;
    double variation = psc_image_radius(g) * psc_divergence(g), end = (double)(g->rows - 1);
    double bottom = -g->center_slice / psc_row_spacing(g);
    double top = bottom + (double)(g->slices - 1) / psc_row_spacing(g);
    bottom /= bottom < 0 ? 1 - variation : 1 + variation;
    top /= top > 0 ? 1 - variation : 1 + variation;
    w->first_row = (int64_t)psc_clip(g->center_row + bottom, 0, end);
    w->rows = (int64_t)psc_clip(g->center_row + top + 1, 0, end) + 1 - w->first_row;
}

static void upend_view(const void *context, int view) {
    const work *w = context;
    const psc_geometry *g = w->geometry;
    int64_t pitch = w->group.pitch;
    float *column = w->group.columns + view * g->cells * pitch + PSC_EDGE_ROWS;
    w->kernels->transpose(w->sinogram + (view * g->rows + w->first_row) * g->cells, g->cells,
                          w->rows, g->cells, column, pitch);
    for (int64_t cell = 0; cell < g->cells; cell++, column += pitch) {
        float bottom = column[0], top = column[w->rows - 1];
        for (int64_t k = 0; k < PSC_EDGE_ROWS; k++)
            column[k - PSC_EDGE_ROWS] = bottom, column[w->rows + k] = top;
    }
}

/* One row of a tile, from the voxel (x, y, z) on. */
static void add_row(const work *w, int64_t x, int64_t y, int64_t z) {
    const psc_geometry *g = w->geometry;
    int64_t pixels = psc_min_count(TILE_SIDE, g->width - x);
    int64_t slices = psc_min_count(TILE_SLICES, g->slices - z);
    _Alignas(64) float by_pixel[TILE_SIDE][TILE_SLICES + PSC_MOST_LANES];
    _Alignas(64) float by_slice[TILE_SLICES][TILE_SIDE];
    float left = (float)x - (float)(g->width - 1) / 2, up = (float)(g->height - 1) / 2 - (float)y;
    int64_t j = 0;
    do
        w->kernels->sum_views(&w->group, left + (float)j, up, (float)((double)z - g->center_slice),
                              slices, by_pixel[j]);
    while (++j < pixels);
    w->kernels->transpose((float *)by_pixel, PSC_COUNT(*by_pixel), pixels, slices,
                          (float *)by_slice, TILE_SIDE);
    for (int64_t k = 0; k < slices; k++) {
        float *out = w->image + ((z + k) * g->height + y) * g->width + x;
        for (j = 0; j < pixels; j++)
            out[j] += by_slice[k][j];
    }
}

static void add_tiles(const void *context, int task) {
    const work *w = context;
    const psc_geometry *g = w->geometry;
    int64_t bands = psc_pieces(g->height, TILE_SIDE), first = task % bands * TILE_SIDE;
    for (int64_t x = 0; x < g->width; x += TILE_SIDE)
        for (int64_t y = first; y < psc_min_count(first + TILE_SIDE, g->height); y++)
            add_row(w, x, y, task / bands * TILE_SLICES);
}

static void add_group(work *w, const float *sinogram, int64_t first_view) {
    const psc_geometry *g = w->geometry;
    w->sinogram = sinogram + first_view * g->rows * g->cells;
    w->group.count = (int)psc_min_count(PSC_UPENDED_VIEWS, g->views - first_view);
    for (int v = 0; v < w->group.count; v++) {
        w->group.cosines[v] = (float)cos(g->angles[first_view + v]);
        w->group.sines[v] = (float)sin(g->angles[first_view + v]);
    }
    psc_share_tasks(g->threads, w->group.count, upend_view, w);
    psc_share_tasks(g->threads,
                    (int)(psc_pieces(g->slices, TILE_SLICES) * psc_pieces(g->height, TILE_SIDE)),
                    add_tiles, w);
}

bool psc_backproject_upended(const psc_geometry *g, const psc_ray_kernels *kernels,
                             const float *sinogram, float *image) {
    psc_arena arena = {0};
    work w = {g, kernels, .image = image};
    find_rows(&w);
    w.group = (psc_upended_views){
        .cells = (int32_t)g->cells,
        .pitch = (int32_t)(w.rows + 2 * PSC_EDGE_ROWS),
        .center = (float)g->center,
        .center_row = (float)(g->center_row + (double)(PSC_EDGE_ROWS - w.first_row)),
        .cells_a_pixel = (float)(1 / psc_cell_spacing(g)),
        .rows_a_slice = (float)(1 / psc_row_spacing(g)),
        .divergence = (float)psc_divergence(g)};
    w.group.columns =
        psc_take(&arena, psc_min_count(PSC_UPENDED_VIEWS, g->views) * g->cells * w.group.pitch,
                 sizeof(float));
    for (int64_t view = 0; view < g->views && !arena.failed; view += PSC_UPENDED_VIEWS)
        add_group(&w, sinogram, view);
    psc_arena_free(&arena);
    return !arena.failed;
}
