/* One slice. Sideways rays walk a transposed copy, so that every line is contiguous. */
#include "projectors/projector.h"

/* With more combs a view than this, spreading the rays is faster. */
enum { MOST_COMBS = 4 };
enum { SUM_LINES = 48 }; /* fewer cost more starts of a bundle, and more leave the cache */

/* Whole bands, and an odd number of cache lines apart, so that a band's lines share no cache set.
 */
static psc_plane take_plane(psc_projector *projector, psc_heading heading) {
    enum { CACHE_LINE = 16 };
    const psc_geometry *g = &projector->geometry;
    psc_plane plane = {NULL, psc_line_count(g, heading), psc_line_width(g, heading)};
    plane.pitch = (psc_pieces(plane.width + 2 * PSC_MARGIN, CACHE_LINE) | 1) * CACHE_LINE;
    int64_t lines = psc_pieces(plane.lines, PSC_SPREAD_LINES) * PSC_SPREAD_LINES;
    float *memory = psc_take(&projector->arena, lines * plane.pitch, sizeof(float));
    plane.pixels = memory ? memory + PSC_MARGIN : NULL;
    return plane;
}

/* The comb of every n-th ray from `first` on. It takes the rays' rounded slope, to match them. */
static psc_comb make_comb(const psc_projector *projector, int64_t view, int64_t first) {
    const psc_geometry *g = &projector->geometry;
    const psc_sheaf *sheaf = projector->table.views[view].sheaves;
    int64_t n = projector->slice.combs_a_view;
    psc_pose pose = psc_pose_of_view(g, view);
    psc_ray ray = psc_ray_of_cell(&pose, psc_turn(sheaf, first));
    double reach = fmin(1, fabs(ray.line_rate) / (psc_cell_spacing(g) * (double)n));
    double drift = -reach * sheaf->rays.step[0] / PSC_ONE;
    double origin =
        -reach * psc_middle_place(g, ray) - drift * (double)psc_middle_line(g, ray.heading);
    double across = ray.heading == PSC_UPRIGHT ? reach : drift;
    psc_comb comb = {psc_fixed(origin, PSC_FINE_POINT), psc_fixed(across, PSC_FINE_POINT),
                     psc_fixed(ray.heading == PSC_UPRIGHT ? drift : reach, PSC_FINE_POINT)};
    comb.values = projector->slice.comb_values + (view * n + first) * projector->slice.comb_pitch +
                  PSC_MARGIN;
    comb.count = (int32_t)psc_pieces(g->cells - first, n);
    comb.reach = (float)psc_fixed(reach, PSC_POINT);
    for (int lane = 0; lane < PSC_LANES; lane++)
        comb.offset[lane] =
            (int32_t)psc_fixed(across * (across < 0 ? lane - (PSC_LANES - 1) : lane), PSC_POINT);
    return comb;
}

/* Rays many pixels apart are few, and their places on a comb too coarse. */
static int64_t combs_a_view(const psc_projector *projector) {
    double spacing = psc_cell_spacing(&projector->geometry), count = ceil(1 / spacing - 1e-9);
    bool has_combs = projector->geometry.beam == PSC_BEAM_PARALLEL &&
                     projector->kernels->gather_combs && count <= MOST_COMBS && spacing < 3;
    return has_combs ? (int64_t)count : 0;
}

void psc_slice_init(psc_projector *projector) {
    psc_slice *slice = &projector->slice;
    slice->planes[PSC_UPRIGHT] = take_plane(projector, PSC_UPRIGHT);
    slice->planes[PSC_SIDEWAYS] = take_plane(projector, PSC_SIDEWAYS);
    int64_t n = slice->combs_a_view = combs_a_view(projector),
            count = projector->geometry.views * n;
    slice->comb_pitch = n ? psc_pieces(projector->geometry.cells, n) + 2 * PSC_MARGIN : 0;
    slice->combs = psc_take(&projector->arena, count, sizeof *slice->combs);
    slice->comb_values = psc_take(&projector->arena, count * slice->comb_pitch, sizeof(float));
    for (int64_t c = 0; c < count && !projector->arena.failed; c++)
        slice->combs[c] = make_comb(projector, c / n, c % n);
}

static int64_t offset_of_row(const psc_job *job, int64_t row) {
    const psc_geometry *g = &job->projector->geometry;
    return (job->first_slice * g->height + row) * g->width;
}

static void zero(float *values, int64_t count) {
    memset(values, 0, (size_t)count * sizeof *values);
}

/* The lines of either plane that the call for `rows` looks after. */
static psc_range share_of_lines(const psc_job *job, psc_range rows, int64_t lines) {
    int64_t height = job->projector->geometry.height;
    return (psc_range){rows.first * lines / height, rows.last * lines / height};
}

static void clear_margins(const psc_job *job, psc_plane plane, psc_range rows) {
    psc_range lines = share_of_lines(job, rows, plane.lines);
    for (int64_t k = lines.first; k < lines.last; k++) {
        zero(plane.pixels + k * plane.pitch - PSC_MARGIN, PSC_MARGIN);
        zero(plane.pixels + k * plane.pitch + plane.width, PSC_MARGIN);
    }
}

static void load(const psc_job *job, psc_range rows) {
    psc_plane upright = job->projector->slice.planes[PSC_UPRIGHT];
    psc_plane sideways = job->projector->slice.planes[PSC_SIDEWAYS];
    for (int64_t y = rows.first; y < rows.last; y++)
        psc_read_values(job, offset_of_row(job, y), upright.width,
                        upright.pixels + y * upright.pitch);
    clear_margins(job, upright, rows);
    if (!job->has_heading[PSC_SIDEWAYS])
        return;
    job->projector->kernels->transpose(upright.pixels + rows.first * upright.pitch, upright.pitch,
                                       rows.last - rows.first, upright.width,
                                       sideways.pixels + rows.first, sideways.pitch);
    clear_margins(job, sideways, rows);
}

static void sum_view(const psc_job *job, int64_t index, psc_heading heading, psc_range lines) {
    const psc_projector *p = job->projector;
    const psc_view *view = psc_view_at(job, index);
    for (const psc_sheaf *sheaf = view->sheaves; sheaf < view->sheaves + view->count; sheaf++)
        if (sheaf->heading == heading)
            p->kernels->sum_rays(p->slice.planes[heading], sheaf->rays, lines.first, lines.last,
                                 psc_bins_of(job, index, sheaf));
}

static void sum(const psc_job *job, psc_range views, psc_range lines) {
    for (psc_heading heading = 0; heading < PSC_HEADINGS; heading++)
        for (int64_t index = views.first; index < views.last; index++)
            sum_view(job, index, heading, lines);
}

static bool spreads_sideways(const psc_job *job) {
    return job->has_heading[PSC_SIDEWAYS] && !job->projector->slice.combs_a_view;
}

static void clear(const psc_job *job, psc_range rows) {
    for (int heading = 0; heading <= spreads_sideways(job); heading++) {
        psc_plane plane = job->projector->slice.planes[heading];
        psc_range lines =
            share_of_lines(job, rows, psc_pieces(plane.lines, PSC_SPREAD_LINES) * PSC_SPREAD_LINES);
        zero(plane.pixels + lines.first * plane.pitch - PSC_MARGIN,
             (lines.last - lines.first) * plane.pitch);
    }
}

static void deal_to_combs(const psc_job *job, int64_t index) {
    const psc_slice *slice = &job->projector->slice;
    const float *bins = job->projector->bins + index * job->projector->table.pitch;
    int64_t n = slice->combs_a_view, view = psc_view_number(job, index);
    for (int64_t first = 0; first < n; first++) {
        const psc_comb *comb = &slice->combs[view * n + first];
        float *values = slice->comb_values + (view * n + first) * slice->comb_pitch;
        float scale = 1 / comb->reach;
        zero(values, slice->comb_pitch);
        for (int64_t i = 0; i < comb->count; i++)
            values[PSC_MARGIN + i] = scale * bins[first + i * n];
    }
}

static void gather(const psc_job *job, psc_range views, psc_range rows) {
    const psc_projector *p = job->projector;
    psc_comb combs[PSC_VIEW_GROUP * MOST_COMBS];
    int64_t n = p->slice.combs_a_view, count = 0;
    for (int64_t index = views.first; index < views.last; index++)
        for (int64_t first = 0; first < n; first++)
            combs[count++] = p->slice.combs[psc_view_number(job, index) * n + first];
    for (int64_t y = rows.first; y < rows.last; y += PSC_LANES)
        p->kernels->gather_combs(p->slice.planes[PSC_UPRIGHT], y, combs, count);
}

static void spread_view(const psc_job *job, int64_t index, psc_heading heading, psc_range lines) {
    const psc_projector *p = job->projector;
    const psc_view *view = psc_view_at(job, index);
    for (const psc_sheaf *sheaf = view->sheaves; sheaf < view->sheaves + view->count; sheaf++)
        if (sheaf->heading == heading)
            p->kernels->spread_rays(p->slice.planes[heading], sheaf->rays, lines.first,
                                    psc_bins_of(job, index, sheaf));
}

/* Combs of both headings are gathered into the upright plane. */
static void spread(const psc_job *job, psc_range views, psc_heading heading, psc_range lines) {
    if (!job->projector->slice.combs_a_view)
        for (int64_t index = views.first; index < views.last; index++)
            spread_view(job, index, heading, lines);
    else if (heading == PSC_UPRIGHT)
        gather(job, views, lines);
}

static void add_sideways(const psc_projector *p, psc_range rows) {
    enum { COLUMNS = 64 };
    psc_plane upright = p->slice.planes[PSC_UPRIGHT], sideways = p->slice.planes[PSC_SIDEWAYS];
    float tile[PSC_SPREAD_LINES][COLUMNS];
    for (int64_t x = 0; x < upright.width; x += COLUMNS) {
        int64_t count = psc_min_count(COLUMNS, upright.width - x);
        p->kernels->transpose(sideways.pixels + x * sideways.pitch + rows.first, sideways.pitch,
                              count, rows.last - rows.first, (float *)tile, COLUMNS);
        for (int64_t y = rows.first; y < rows.last; y++)
            for (int64_t j = 0; j < count; j++)
                upright.pixels[y * upright.pitch + x + j] += tile[y - rows.first][j];
    }
}

static void store(const psc_job *job, psc_range rows) {
    psc_plane upright = job->projector->slice.planes[PSC_UPRIGHT];
    if (spreads_sideways(job))
        add_sideways(job->projector, rows);
    for (int64_t y = rows.first; y < rows.last; y++)
        psc_write_values(job, offset_of_row(job, y), upright.width,
                         upright.pixels + y * upright.pitch);
}

const psc_walker psc_slice_walker = {SUM_LINES, PSC_SPREAD_LINES, PSC_SPREAD_LINES, 1,    load, sum,
                                     clear,     deal_to_combs,    spread,           store};
