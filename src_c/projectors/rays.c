#include "projectors/rays.h"

#include "support/parallel.h"

/* A ray at 45 degrees is sideways, whichever way its angle was rounded. */
#define TIE 1e-9

psc_pose psc_pose_of_view(const psc_geometry *g, int64_t view) {
    return (psc_pose){cos(g->angles[view]),
                      sin(g->angles[view]),
                      (double)(g->width - 1) / 2,
                      (double)(g->height - 1) / 2,
                      g->center,
                      psc_cell_spacing(g),
                      psc_divergence(g)};
}

psc_ray psc_ray_of_cell(const psc_pose *p, int64_t cell) {
    double along = ((double)cell - p->center) * p->spacing, slant = along * p->divergence;
    double x = p->x + along * p->cosine, x_rate = slant * p->cosine - p->sine;
    double y = p->y - along * p->sine, y_rate = -slant * p->sine - p->cosine;
    return fabs(y_rate) > fabs(x_rate) * (1 + TIE) ? (psc_ray){PSC_UPRIGHT, y, x, y_rate, x_rate}
                                                   : (psc_ray){PSC_SIDEWAYS, x, y, x_rate, y_rate};
}

static bool is_inside(int64_t place, int64_t width) {
    return place > -PSC_ONE && place < width * PSC_ONE;
}

/* Estimated generously, then narrowed by the kernels' own arithmetic. */
static psc_span lines_met(int64_t start, int64_t step, int64_t lines, int64_t width) {
    int64_t first = 0, last = lines;
    if (!step) {
        last = is_inside(start, width) ? lines : 0;
    } else if (!is_inside(start, width) || !is_inside(start + (lines - 1) * step, width)) {
        double rate = 1 / (double)step, in = (double)(-PSC_ONE - start) * rate;
        double out = (double)(width * PSC_ONE - start) * rate;
        first = (int64_t)psc_clip(psc_min(in, out), 0, (double)lines);
        last = (int64_t)psc_clip(psc_max(in, out) + 1.5, 0, (double)lines);
    }
    while (first < last && !is_inside(start + first * step, width))
        first++;
    while (first < last && !is_inside(start + (last - 1) * step, width))
        last--;
    return first < last ? (psc_span){(uint16_t)first, (uint16_t)last} : (psc_span){0, 0};
}

static void store_ray(const psc_ray_table *table, const psc_geometry *g, int64_t i, psc_ray ray) {
    double slope = ray.place_rate / ray.line_rate;
    int64_t step = psc_fixed(slope, PSC_POINT);
    int64_t start =
        psc_fixed(psc_middle_place(g, ray), PSC_POINT) - psc_middle_line(g, ray.heading) * step;
    table->all.start[i] = start;
    table->all.step[i] = (int32_t)step;
    table->all.lines[i] =
        lines_met(start, step, psc_line_count(g, ray.heading), psc_line_width(g, ray.heading));
    table->length[i] = (float)sqrt(1 + slope * slope);
    if (g->beam == PSC_BEAM_CONE) {
        table->widening[i] = psc_row_spacing(g) * psc_divergence(g) / ray.line_rate;
        table->spacing[i] = psc_row_spacing(g) - ray.line * table->widening[i];
    }
}

static psc_span unite(psc_span a, psc_span b) {
    if (a.first == a.last || b.first == b.last)
        return a.first == a.last ? b : a;
    return (psc_span){a.first < b.first ? a.first : b.first, a.last > b.last ? a.last : b.last};
}

/* Distances are linear in the line, so its two ends decide. */
static bool make_bundle(psc_rays rays, int64_t lead, int64_t count, int64_t span,
                        psc_bundle *bundle) {
    psc_span lines = {0, 0};
    for (int64_t i = lead; i < lead + count; i++)
        lines = unite(lines, rays.lines[i]);
    for (int64_t i = lead + count - 1; i > lead && lines.first < lines.last; i--) {
        int64_t apart = rays.start[i] - rays.start[lead], gain = rays.step[i] - rays.step[lead];
        if ((uint64_t)(apart + lines.first * gain) > (uint64_t)span * PSC_ONE ||
            (uint64_t)(apart + (lines.last - 1) * gain) > (uint64_t)span * PSC_ONE)
            return false;
    }
    *bundle = (psc_bundle){lines, (uint16_t)count};
    return true;
}

static void make_bundles(psc_rays rays, psc_vector_limits limits) {
    psc_bundle *bundle = rays.bundles;
    for (int64_t lead = 0, count = limits.lanes; lead < rays.count; lead += count, bundle++) {
        count = psc_min_count(psc_min_count(count + 1, limits.lanes), rays.count - lead);
        while (!make_bundle(rays, lead, count, limits.span, bundle))
            count--;
    }
}

typedef struct tracing {
    const psc_ray_table *table;
    const psc_geometry *geometry;
    psc_vector_limits limits;
} tracing;

static psc_sheaf start_sheaf(const psc_ray_table *table, int64_t view, int64_t cell, psc_ray ray) {
    int64_t i = view * table->pitch + cell;
    psc_rays all = table->all;
    return (psc_sheaf){ray.heading, (ray.heading == PSC_UPRIGHT) == (ray.line_rate > 0), cell, i,
                       (psc_rays){0, all.start + i, all.step + i, all.lines + i, all.bundles + i}};
}

static void find_sheaves(const tracing *t, int64_t index, const psc_pose *pose) {
    psc_view *view = &t->table->views[index];
    *view = (psc_view){0};
    for (int64_t cell = 0; cell < t->geometry->cells; cell++) {
        psc_ray ray = psc_ray_of_cell(pose, cell);
        if (cell == 0 || (ray.heading != view->sheaves[view->count - 1].heading &&
                          view->count < PSC_MAX_SHEAVES))
            view->sheaves[view->count++] = start_sheaf(t->table, index, cell, ray);
        view->sheaves[view->count - 1].rays.count++;
    }
}

static void trace_view(const void *context, int index) {
    const tracing *t = context;
    const psc_ray_table *table = t->table;
    const psc_geometry g = *t->geometry;
    const psc_pose pose = psc_pose_of_view(&g, index);
    double steps = 0, squares = 0;
    psc_view *view = &table->views[index];
    find_sheaves(t, index, &pose);
    for (const psc_sheaf *sheaf = view->sheaves; sheaf < view->sheaves + view->count; sheaf++) {
        for (int64_t i = 0; i < sheaf->rays.count; i++) {
            int64_t cell = sheaf->first_cell + psc_turn(sheaf, i), ray = sheaf->first_ray + i;
            store_ray(table, &g, ray, psc_ray_of_cell(&pose, cell));
            double lines = sheaf->rays.lines[i].last - sheaf->rays.lines[i].first;
            steps += lines;
            squares += lines * table->length[ray] * table->length[ray];
        }
        if (g.beam != PSC_BEAM_CONE)
            make_bundles(sheaf->rays, t->limits);
    }
    view->steps = steps;
    view->squares = squares;
    for (int64_t i = index * table->pitch + g.cells; i < (index + 1) * table->pitch; i++)
        table->all.start[i] = table->all.step[i] = 0;
}

void psc_trace_rays(psc_ray_table *table, const psc_geometry *geometry, psc_vector_limits limits,
                    psc_arena *arena) {
    enum { RAYS_WORTH_A_THREAD = 4096 };
    bool is_cone = geometry->beam == PSC_BEAM_CONE;
    table->pitch = geometry->cells + limits.lanes; /* a vector may start at the last ray */
    int64_t count = table->all.count = geometry->views * table->pitch;
    table->views = psc_take(arena, geometry->views, sizeof *table->views);
    table->all.start = psc_take(arena, count, sizeof *table->all.start);
    table->all.step = psc_take(arena, count, sizeof *table->all.step);
    table->all.lines = psc_take(arena, count, sizeof *table->all.lines);
    table->all.bundles = psc_take(arena, count, sizeof *table->all.bundles);
    table->length = psc_take(arena, count, sizeof *table->length);
    table->spacing = psc_take_doubles(arena, is_cone ? count : 0);
    table->widening = psc_take_doubles(arena, is_cone ? count : 0);
    if (!arena->failed)
        psc_share_tasks((int)psc_min_count(geometry->threads, 1 + count / RAYS_WORTH_A_THREAD),
                        (int)geometry->views, trace_view, &(tracing){table, geometry, limits});
}
