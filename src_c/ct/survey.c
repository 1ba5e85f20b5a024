#include "ct/survey.h"

#include "ct/faults.h"
#include "ct/gaps.h"
#include "ct/grids.h"
#include "ct/noise.h"
#include "ct/values.h"

/* The sum of some patched rows, and the noise of each. */
typedef struct probe {
    psc_sinogram sum;
    double noise[PSC_CT_PROBE_ROWS];
    int64_t count;
} probe;

/* A negative `given` asks for no noise. */
static probe probe_rows(const psc_row_reader *reader, psc_interval rows, double given,
                        psc_arena *arena) {
    psc_row *row = reader->rows;
    int64_t stride = psc_stride_for(rows.last - rows.first, PSC_CT_PROBE_ROWS);
    probe p = {row->whole};
    p.sum.values = psc_take_doubles(arena, psc_ray_count(p.sum));
    for (int64_t index = rows.first + stride / 2; p.sum.values && index < rows.last;
         index += stride) {
        psc_read_row(reader->scan, index, row);
        for (int64_t i = 0; i < psc_ray_count(p.sum); i++)
            p.sum.values[i] = row->whole.values[i] + (p.count ? p.sum.values[i] : 0);
        p.noise[p.count++] = given < 0 ? 0 : psc_working_noise(row->whole, true, given, row->room);
    }
    return p;
}

static void take_mean(const probe *p) {
    for (int64_t i = 0; p->count > 1 && i < psc_ray_count(p->sum); i++)
        p->sum.values[i] /= (double)p->count;
}

psc_sinogram psc_take_summary(const psc_row_reader *reader, psc_interval rows, psc_arena *arena) {
    psc_sinogram mean = reader->rows->whole;
    psc_repairs unused = psc_take_repairs(arena, mean.views, mean.cells);
    probe p = probe_rows(reader, rows, -1, arena);
    if (arena->failed)
        return p.sum;
    take_mean(&p);
    if (psc_has_statistics(mean) && !reader->scan->options.clean) {
        psc_drop_faulty(p.sum, (double)(mean.cells - 1) / 2, unused.cell_flags, unused.view_flags,
                        reader->rows->room);
        psc_bridge_gaps(p.sum.values, mean.views, 1, mean.cells);
    }
    return p.sum;
}

static double usual_ray_noise(const psc_scan *scan, psc_interval rows, psc_room room) {
    const psc_geometry *g = &scan->geometry;
    int64_t width = (rows.last - rows.first) * g->cells, all = g->views * width, kept = 0;
    int64_t count = psc_sample_count(all);
    for (int64_t k = 0; k < count; k++) {
        int64_t place = psc_sample_place(k, all);
        int64_t i = (place / width * g->rows + rows.first) * g->cells + place % width;
        room.next[kept] = psc_value_at(scan->options.ray_noise, scan->options.value_type, i);
        kept += room.next[kept] > 0 && room.next[kept] < INFINITY;
    }
    return psc_median(room.next, kept);
}

/* Some whole views, one below the other. */
static psc_sinogram take_some_views(const psc_scan *scan, psc_arena *arena) {
    const psc_geometry *g = &scan->geometry;
    int64_t stride = psc_stride_for(g->views, PSC_CT_SHADOW_VIEWS), size = g->rows * g->cells;
    int64_t views = psc_stride_for(g->views, stride);
    double *values = psc_take_doubles(arena, views * size);
    for (int64_t k = 0; values && k < views; k++)
        for (int64_t i = 0; i < size; i++)
            values[k * size + i] = psc_value_at(scan->options.sinogram, scan->options.value_type,
                                                k * stride * size + i);
    if (values)
        psc_bridge_gaps(values, views, g->rows, g->cells);
    return (psc_sinogram){values, views * g->rows, g->cells};
}

static psc_interval rows_above(psc_sinogram some, int64_t rows, double least) {
    psc_interval found = {0, 0};
    for (int64_t row = 0; row < rows; row++) {
        int64_t count = 0;
        for (int64_t line = row; line < some.views; line += rows)
            for (int64_t cell = 0; cell < some.cells; cell++)
                count += psc_view_of(some, line)[cell] > least;
        if (100 * count * rows > psc_ray_count(some))
            found = (psc_interval){found.last ? found.first : row, row + 1};
    }
    return found;
}

/* From the first to the last row of a cone that sees the object. */
static psc_interval shadowed_rows(const psc_scan *scan, psc_room room, psc_arena *arena) {
    psc_sinogram some = take_some_views(scan, arena);
    psc_sinogram view = {some.values, scan->geometry.rows, some.cells};
    double range = 0;
    if (arena->failed)
        return (psc_interval){0, 0};
    for (int64_t line = 0; line < some.views; line += view.views) {
        view.values = psc_view_of(some, line);
        range = psc_max(range, psc_value_range(view, room));
    }
    return rows_above(some, view.views, psc_least_shadow(psc_roughness(some, room), range));
}

static double largest_size(psc_sinogram whole) {
    double largest = 0;
    for (int64_t i = 0; i < psc_ray_count(whole); i++)
        largest = psc_max(largest, fabs(whole.values[i]));
    return largest;
}

psc_survey psc_take_survey(const psc_row_reader *reader, int64_t slice, psc_arena *arena) {
    const psc_scan *scan = reader->scan;
    psc_room room = {psc_take_doubles(arena, PSC_CT_SAMPLES + scan->geometry.cells)};
    psc_survey survey = {scan->geometry};
    psc_interval rows = {slice, slice + 1}, shadowed = {0, 0};
    if (arena->failed)
        return survey;
    if (scan->geometry.beam == PSC_BEAM_CONE) {
        shadowed = shadowed_rows(scan, room, arena);
        rows = shadowed.last ? shadowed : (psc_interval){0, scan->geometry.rows};
    } else {
        survey.grid.rows = survey.grid.slices = 1;
    }
    if (scan->options.ray_noise)
        survey.usual_ray_noise = usual_ray_noise(scan, rows, room);
    double given = scan->options.ray_noise ? survey.usual_ray_noise : scan->options.noise;
    probe p = probe_rows(reader, rows, given, arena);
    if (arena->failed)
        return survey;
    take_mean(&p);
    survey.noise = psc_quantile(p.noise, p.count, 0.75); /* some rows may see little but air */
    survey.unit = psc_unit_near(psc_max(largest_size(p.sum), survey.noise));
    if (scan->options.clean)
        psc_widen_grid(&survey.grid, p.sum, scan->orbit, reader->rows->room);
    survey.first_slice = psc_lengthen_grid(&survey.grid, shadowed);
    return survey;
}
