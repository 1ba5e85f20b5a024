/* A stack or a cone. A pixel's slices are adjacent, so one walk along a ray of the plane serves all
 * of them, and both headings can use one copy. */
#include "projectors/projector.h"

/* With more combs than this, spreading the rows one by one is faster. */
enum { MOST_COMBS = 6 };
enum { TILE = 256, STACK_LINES = 32, CONE_LINES = 16, FEWEST_VIEWS = 8 };
_Static_assert((int)CONE_LINES <= PSC_LONGEST_SEGMENT, "a band is one segment");

static int32_t *take_slots(psc_projector *projector, psc_bins *bins, int64_t depth, int64_t rows) {
    int32_t *slots = psc_take(&projector->arena, rows, sizeof *slots);
    *bins = (psc_bins){depth, slots};
    return slots;
}

static void init_stack(psc_projector *projector) {
    int32_t *slots = take_slots(projector, &projector->sum_bins, PSC_STACK, PSC_STACK);
    for (int32_t row = 0; slots && row < PSC_STACK; row++)
        slots[row] = row;
    projector->value_bins = projector->sum_bins;
    projector->volume.depth = PSC_STACK;
}

/* Rows are closest on the source's side of the image, and farthest apart on the other. */
static void arrange_rows(psc_projector *projector) {
    const psc_geometry *g = &projector->geometry;
    psc_volume *volume = &projector->volume;
    double variation = psc_image_radius(g) * psc_divergence(g);
    psc_vector_limits limits = projector->kernels->limits;
    double lanes =
        1 + floor(((double)limits.span - 0.001) / (psc_row_spacing(g) * (1 + variation)));
    double combs = ceil(limits.comb_spacing / (psc_row_spacing(g) * (1 - variation)));
    volume->spreads_combs =
        projector->kernels->gather_combs && combs <= MOST_COMBS && psc_row_spacing(g) < 3;
    volume->cone = (psc_rows_of_cone){g->rows,
                                      g->slices,
                                      g->center_row,
                                      g->center_slice,
                                      (int64_t)fmin(lanes, (double)limits.lanes),
                                      volume->spreads_combs ? (int64_t)combs : 1};
    volume->cone.comb_pitch = psc_pieces(g->rows, volume->cone.combs) + PSC_MARGIN;
}

static void find_tilts(psc_projector *projector) {
    const psc_geometry *g = &projector->geometry;
    float *tilts = psc_take(&projector->arena, g->rows * g->cells, sizeof *tilts);
    double distance = g->source_distance + g->detector_distance;
    for (int64_t row = 0; tilts && row < g->rows; row++)
        for (int64_t cell = 0; cell < g->cells; cell++) {
            double up = ((double)row - g->center_row) * g->row_size / distance;
            double across = ((double)cell - g->center) * g->cell_size / distance;
            tilts[row * g->cells + cell] = (float)sqrt(1 + up * up / (1 + across * across));
        }
    projector->volume.tilts = tilts;
}

static void init_cone(psc_projector *p) {
    const psc_rows_of_cone *cone = &p->volume.cone;
    int64_t width = p->kernels->limits.lanes;
    arrange_rows(p);
    find_tilts(p);
    int32_t *sums =
        take_slots(p, &p->sum_bins, psc_pieces(cone->rows, cone->lanes) * width, cone->rows);
    int32_t *values =
        take_slots(p, &p->value_bins, cone->combs * cone->comb_pitch + PSC_MARGIN, cone->rows);
    for (int64_t row = 0; sums && values && row < cone->rows; row++) {
        sums[row] = (int32_t)(row / cone->lanes * width + row % cone->lanes);
        values[row] =
            (int32_t)(PSC_MARGIN + row % cone->combs * cone->comb_pitch + row / cone->combs);
    }
    /* Zeros between two columns are the margin of both. */
    p->volume.depth = (psc_pieces(cone->slices, PSC_STACK) + 1) * PSC_STACK;
}

void psc_volume_init(psc_projector *projector) {
    const psc_geometry *g = &projector->geometry;
    psc_volume *volume = &projector->volume;
    if (g->beam == PSC_BEAM_CONE)
        init_cone(projector);
    else
        init_stack(projector);
    volume->row_pitch = ((g->width + 3) | 1) * volume->depth;
    volume->first = psc_take(&projector->arena, (g->height + 3) * volume->row_pitch, sizeof(float));
    if (volume->first)
        volume->origin = volume->first + volume->row_pitch + volume->depth + PSC_STACK;
}

/* With the rows at the top and the bottom go the empty ones beyond them. */
static void clear(const psc_job *job, psc_range rows) {
    const psc_volume *volume = &job->projector->volume;
    int64_t first = rows.first == 0 ? 0 : rows.first + 1;
    int64_t last = rows.last + (rows.last == job->projector->geometry.height ? 3 : 1);
    memset(volume->first + first * volume->row_pitch, 0,
           (size_t)((last - first) * volume->row_pitch) * sizeof(float));
}

/* Some slices of some pixels of a row. */
typedef struct block {
    int64_t offset, slice_pitch, slices, pixels;
    float *columns;
} block;

/* A block's rows are too short and too far apart for the hardware to foresee. */
static void fetch_ahead(const psc_job *job, const void *image, block b, int64_t z) {
    enum { SLICES_AHEAD = 2, CACHE_LINE = 64 };
    size_t size = job->request->value_type == PSC_FLOAT32 ? sizeof(float) : sizeof(double);
    for (int64_t x = 0; x < b.pixels; x += (int64_t)(CACHE_LINE / size))
        psc_prefetch_item(image, b.offset + (z + SLICES_AHEAD) * b.slice_pitch + x, size);
}

static void load_block(const psc_job *job, block b) {
    float tile[PSC_STACK][TILE];
    for (int64_t z = 0; z < b.slices; z++) {
        fetch_ahead(job, job->request->in, b, z);
        psc_read_values(job, b.offset + z * b.slice_pitch, b.pixels, tile[z]);
    }
    job->projector->kernels->transpose((float *)tile, TILE, b.slices, b.pixels, b.columns,
                                       job->projector->volume.depth);
}

static void store_block(const psc_job *job, block b) {
    float tile[PSC_STACK][TILE];
    job->projector->kernels->transpose(b.columns, job->projector->volume.depth, b.pixels, b.slices,
                                       (float *)tile, TILE);
    for (int64_t z = 0; z < b.slices; z++) {
        fetch_ahead(job, job->request->out, b, z);
        psc_write_values(job, b.offset + z * b.slice_pitch, b.pixels, tile[z]);
    }
}

static void each_block(const psc_job *job, psc_range rows, void (*work)(const psc_job *, block)) {
    const psc_geometry *g = &job->projector->geometry;
    const psc_volume *volume = &job->projector->volume;
    for (int64_t y = rows.first; y < rows.last; y++)
        for (int64_t z = 0; z < job->slices; z += PSC_STACK)
            for (int64_t x = 0; x < g->width; x += TILE)
                work(job, (block){((job->first_slice + z) * g->height + y) * g->width + x,
                                  g->height * g->width, psc_min_count(PSC_STACK, job->slices - z),
                                  psc_min_count(TILE, g->width - x),
                                  volume->origin + y * volume->row_pitch + x * volume->depth + z});
}

static void load(const psc_job *job, psc_range rows) {
    clear(job, rows);
    each_block(job, rows, load_block);
}

static void store(const psc_job *job, psc_range rows) {
    each_block(job, rows, store_block);
}

typedef struct band {
    const psc_job *job;
    psc_heading heading;
    psc_range lines;
    bool is_adjoint;
} band;

static void walk_ray(const band *b, int64_t ray, float *bins) {
    const psc_projector *p = b->job->projector;
    const psc_volume *volume = &p->volume;
    int64_t first = psc_max_count(b->lines.first, p->table.all.lines[ray].first);
    psc_segment s = {.lines = psc_min_count(b->lines.last, p->table.all.lines[ray].last) - first};
    if (s.lines <= 0)
        return;
    s.line_pitch = b->heading == PSC_UPRIGHT ? volume->row_pitch : volume->depth;
    s.pixel_pitch = b->heading == PSC_UPRIGHT ? volume->depth : volume->row_pitch;
    s.line = volume->origin + first * s.line_pitch;
    s.step = p->table.all.step[ray];
    s.place = p->table.all.start[ray] + first * s.step;
    if (p->geometry.beam != PSC_BEAM_CONE) {
        if (b->is_adjoint)
            p->kernels->spread_stack(&s, bins);
        else
            p->kernels->sum_stack(&s, bins);
        return;
    }
    s.widening = p->table.widening[ray];
    s.spacing = p->table.spacing[ray] + (double)first * s.widening;
    if (!b->is_adjoint)
        p->kernels->sum_column(&s, &volume->cone, bins);
    else if (volume->spreads_combs)
        p->kernels->spread_column(&s, &volume->cone, bins);
    else
        psc_portable_ray_kernels.spread_column(&s, &volume->cone, bins);
}

/* Walks the sheaf's rays from `next` on, while they cross the band's middle before `end`. */
static int64_t walk_strip(const band *b, int64_t index, const psc_sheaf *sheaf, int64_t next,
                          int64_t end) {
    float *bins = psc_bins_of(b->job, index, sheaf);
    psc_rays rays = sheaf->rays;
    int64_t middle = (b->lines.first + b->lines.last) / 2;
    for (; next < rays.count && rays.start[next] + middle * rays.step[next] < end; next++)
        walk_ray(b, sheaf->first_ray + next, bins + next * b->job->bins.depth);
    return next;
}

/* A whole band can outgrow the cache, so all views cross one strip of it before the next. */
static void walk_band(const band *b, psc_range range) {
    enum { STRIP_FLOATS = 1 << 15, NARROWEST_STRIP = 8 };
    const psc_projector *p = b->job->projector;
    int64_t next[PSC_VIEW_GROUP][PSC_MAX_SHEAVES] = {{0}};
    int64_t width = psc_line_width(&p->geometry, b->heading);
    int64_t strip = psc_max_count(NARROWEST_STRIP,
                                  STRIP_FLOATS / (p->volume.depth * b->job->walker->spread_lines));
    for (int64_t start = 0; start < width; start += strip) {
        int64_t end = start + strip < width ? (start + strip) * PSC_ONE : INT64_MAX;
        for (int64_t v = 0; v < range.last - range.first; v++) {
            const psc_view *view = psc_view_at(b->job, range.first + v);
            for (int s = 0; s < view->count; s++)
                if (view->sheaves[s].heading == b->heading)
                    next[v][s] = walk_strip(b, range.first + v, &view->sheaves[s], next[v][s], end);
        }
    }
}

static void sum(const psc_job *job, psc_range views, psc_range lines) {
    for (psc_heading heading = 0; heading < PSC_HEADINGS; heading++)
        walk_band(&(band){job, heading, lines, false}, views);
}

static void spread(const psc_job *job, psc_range views, psc_heading heading, psc_range lines) {
    walk_band(&(band){job, heading, lines, true}, views);
}

const psc_walker psc_stack_walker = {STACK_LINES, STACK_LINES, 2,    FEWEST_VIEWS, load,
                                     sum,         clear,       NULL, spread,       store};
const psc_walker psc_cone_walker = {CONE_LINES, CONE_LINES, 1,    FEWEST_VIEWS, load,
                                    sum,        clear,      NULL, spread,       store};
